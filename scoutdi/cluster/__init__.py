"""Runs persistent jobs and delivers published events across an app's processes, through a database.

The database, SQLite or PostgreSQL, is called the store. There is no leader, and the processes do not know
each other: each process polls the store, and row locks decide which process runs what. A firing is one due
time of a job's schedule. A declared job comes from the manifest, while a job from Python comes from
`app.jobs.schedule` and has its definition in the store.

The app talks to `cluster.Cluster`, which imports SQLAlchemy and connects only once a store is needed. The
code for jobs has four layers, from the bottom up:

- The database. `tables` is the schema, and every call goes through `store`. Behind that is a `database`:
  `sqlite` with its `fork_gate`, or `postgres` with its `postgres_driver` and `deadlines`.
- A job's row. `job_row` has its columns and the schedule arithmetic, which `catch_up` extends to a changed
  schedule. `job_json` has the formats of its JSON columns. `unit_of_work` locks rows and writes them back.
  `transitions` has the rules by which a locked row changes.
- This process's state. `job_cache` is the scheduler's persistence backend. It has one entry (`job_entries`)
  for each job, with a copy of the job's row. `due_index` orders the entries by due time, and `leases` tracks
  the firings that this process owns. Nothing that happens in each cycle may look at every job.
- The coordinator's thread. `coordinator` is the loop that keeps the cache and the store in step. In each
  cycle, `run_recorder` reports on this process's runs, `change_feed` reads what others have changed,
  `registration` writes the declared schedules, and `acquisition` claims and launches the due firings.

The life of a firing:

1. Due. `transitions.register_declared` or `store_definition` has put the job's schedule in its row, and the
   row's `due` has passed. Each process sees that in its cached copy.
2. Claimed. `FiringAcquirer.claim_due` locks the row. `transitions.claim_firings` applies the misfire policy,
   advances `due`, and inserts a row into `scoutdi_firings`, whose primary key prevents a second claim. The
   firing is now open, and this process is its owner until `lease_until`. A job has at most one open firing,
   so its runs cannot overlap.
3. Running. After the commit, the acquirer adds a `Lease` and hands the run to the scheduler. The coordinator
   renews the lease while the run lasts. If the lease expires anyway, `LeaseTracker` cancels the run.
4. Closed. The end of the run leaves a `RunOutcome` on the lease. The coordinator writes that with
   `transitions.record_outcome`, provided that the row still has this process's claim number.

If the owner dies, its lease expires. The next process to lock the row then retries the firing or abandons
it, as the job's `on_crash` says. The owner keeps its lease through a backoff, whose end it writes to the row,
so that another process can make the next attempt if the owner stops or dies.

If the job has a `queue`, step 2 leaves the firing without an owner and sends a Celery message
(`celery_queues`, over a `broker_link`). The worker that receives the message becomes the owner, and goes on
with step 3. A manual run opens an extra firing outside the schedule, and then takes steps 3 and 4.

Published events share only the store with jobs. `event_publisher` waits for the commit and calls the local
observers. `event_json` serializes the event, in the form of `event_plain` or, if `event_differences` finds
that this would change it, of `event_exact`. `event_channel` carries it to the other processes, which
`notifications` wakes. `store_watcher` notices when another process creates the default store.

`after_commit` ties jobs and events (`deferred`) to a transaction and its `savepoints`. With
`cluster.database`, `outbox` writes them through the app's session, and `lock_holders` keeps a thread from
waiting for itself.

Of the remaining modules, `history` and `next_firings` read the store for listings, `history` also prunes it,
`backlog` finds the oldest waiting firing in the cache, `outage_log` throttles error logs, and `exit_hooks`
records runs that outlive their app.

Two conventions hold throughout. The scheduler's lock protects the entries and the leases, and is never held
during a database call. And there are three clocks: `db_now` is the database's time, which leases follow;
`now` is the time that schedules follow, which differs from `db_now` only under a `ManualClock`; and
`time.monotonic()` sets this process's own deadlines. The first two are `int` microseconds since 1970, and
the third is `float` seconds. One exception: an entry's `ready_at` is compared with schedules, so it is on the
app clock's `monotonic()`, which a `ManualClock` controls.
"""
