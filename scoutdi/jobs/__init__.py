"""The job scheduler: runs callables in the background, once or on a schedule.

Start with `manager.py`, the public API. Behind it, `scheduler.py` decides when each job fires, and
`runner.py` executes each run.

A firing is one due time of a schedule. A run is the execution of one firing, and has several attempts if it
is retried. "The lock" is the scheduler's one `SchedulerLock`.
"""
