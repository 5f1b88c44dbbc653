jobs:
  send_reminders:
    run: notifier.remind
    cron: ${reminders.cron}
    transaction: required
    except: [2030-12-24, 2030-12-31]
    context: {locale: de}
  charge_fees:
    run: ledger.charge_overdue
    cron: "15 2 * * *"
    context:
      subject: scheduler
      roles: [accountant]
    retry:
      attempts: 3
      backoff: 1m
  purge_loans:
    run: lending.tasks:purge_loans
    cron: "0 3 * * *"
    transaction: required
    args:
      keep: 90d
  refresh_index:
    run: lending.tasks:refresh_index
    every: 15m
    timeout: 5m
    misfire: skip
  export_catalog:
    run: lending.tasks:export_catalog
    cron: "0 0 6 ? * SAT"
    timezone: Europe/London
    semaphore: exports
  send_newsletter:
    run: newsletter.send
    cron: "0 10 1 * *"
    start_at: 2024-01-01T00:00:00
    end_at: 2099-12-31T23:59:00
