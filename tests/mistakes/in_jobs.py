"""Mistakes in jobs and their schedules."""

from tests.mistakes.mistake import JOBS, MAIN, Edit

PURGE = "  purge_loans:\n    run: lending.tasks:purge_loans"
CHARGE = "  charge_fees:\n    run: ledger.charge_overdue"

MISTAKES = [
    Edit("schedule for cron", JOBS, 'cron: "0 3 * * *"', 'schedule: "0 3 * * *"', "'cron'"),
    Edit("interval for every", JOBS, "every: 15m", "interval: 15m", "'every'"),
    Edit("cron with four fields", JOBS, '"15 2 * * *"', '"15 2 * *"', r"(?i)15 2 \* \* \*|five|\b5\b"),
    Edit(
        "hour and minute swapped",
        JOBS,
        '"15 2 * * *"',
        '"2 45 * * *"',
        r"(?i)45 2 |swap|minute.*(first|before)",
    ),
    Edit("time of day as cron", JOBS, '"0 3 * * *"', '"03:00"', r"0 3 \* \* \*"),
    Edit("unquoted cron with a star", JOBS, "every: 15m", "cron: */15 * * * *", "(?i)quote"),
    Edit("cron under every", JOBS, "every: 15m", 'every: "*/15 * * * *"', "cron"),
    Edit(
        "zone inside cron",
        JOBS,
        '"0 10 1 * *"',
        '"CRON_TZ=Europe/Paris 0 10 1 * *"',
        "timezone: Europe/Paris",
    ),
    Edit("summer time as a zone", MAIN, "Europe/Berlin", "CEST", "Europe/|'CET'", never=r"\bEST\b"),
    Edit(
        "offset as a zone",
        JOBS,
        "Europe/London",
        "GMT+1",
        "Europe/|Etc/GMT-1",
        never=r"'GMT(\+0|0)?'|mean 'Etc/GMT\+1",
    ),
    Edit("city as a zone", JOBS, "Europe/London", "London", "Europe/London"),
    Edit("unit in another language", JOBS, "timeout: 5m", "timeout: 5 Minuten", r"\b5 ?m|'minutes?'"),
    Edit(
        "dot for a colon in run",
        JOBS,
        "lending.tasks:refresh_index",
        "lending.tasks.refresh_index",
        r"lending\.tasks:refresh_index",
    ),
    Edit("colon for a dot in run", JOBS, "notifier.remind", "notifier:remind", r"notifier\.remind"),
    Edit("misspelt role", JOBS, "[accountant]", "[acountant]", "accountant"),
    Edit(
        "role without the permission", JOBS, "[accountant]", "[librarian]", "accountant", also={JOBS: CHARGE}
    ),
    Edit(
        "subject forgotten",
        JOBS,
        "      subject: scheduler\n",
        "",
        "subject",
        also={JOBS: [CHARGE, "    context:\n      roles"]},
    ),
    Edit(
        "transaction forgotten",
        JOBS,
        '* *"\n    transaction: required\n',
        '* *"\n',
        "transaction: required",
        also={JOBS: PURGE},
    ),
    Edit(
        "retry as a number", JOBS, "retry:\n      attempts: 3\n      backoff: 1m", "retry: 3", "attempts: 3"
    ),
    Edit("misspelt semaphore", JOBS, "semaphore: exports", "semaphore: export", "exports"),
    Edit("curly quotes around cron", JOBS, '"0 3 * * *"', "\u201c0 3 * * *\u201d", "straight"),
    Edit("func for run", JOBS, "run: newsletter.send", "func: newsletter.send", r"run: newsletter\.send"),
]
