# A public library's lending service. The seeded mistakes are edits of this app, which is correct.
scoutdi: 1
name: lending
version: 2.4.0
timezone: Europe/Berlin

imports:
  - modules/storage.yaml
  - modules/loans.yaml
  - modules/notices.yaml
  - modules/jobs.yaml
  - modules/cloud.yaml
  - {file: local.yaml, optional: true}

config:
  env_prefix: LENDING
  files:
    - config/lending.properties
    - config/branches.yaml
    - config/fees.json
    - config/search.toml
    - {dir: secrets}
    - {file: .env, optional: true}
  properties:
    library.name: {type: str, description: The name on every notice}
    library.website: {type: url, default: "https://library.example.org"}
    library.opened: {type: date, default: 1998-04-01}
    db.host: localhost
    db.port: {type: int, default: 5432, min: 1, max: 65535}
    db.user: lending
    db.password: {secret: true}
    db.url: postgresql://${db.user}@${db.host}:${db.port}/lending
    loan.period: {type: duration, default: 21d, min: 1d}
    loan.renewals: {type: int, default: 2, max: 5}
    loan.limits: {type: map, of: int, default: {child: 5, adult: 20}}
    branches.names: {type: list, of: str}
    branches.main: {type: str}
    branches.floors: {type: map, of: int}
    fees: {type: "lending.settings:FeeSettings"}
    search.engine: {default: memory, choices: [memory, remote]}
    search.url: {type: url, optional: true}
    search.fuzziness: {type: float, default: 0.5}
    search.stopwords: {type: list, default: [the]}
    sms.enabled: false
    sms.token: {secret: true, optional: true}
    reminders.cron: "0 8 * * MON-FRI"

texts:
  locale: en
  bundles: [texts/Notices]

stereotypes:
  service:
    scope: application
  audited:
    stereotypes: [service]
    interceptors: [audit]

scopes:
  kiosk: {idle: 10m, max: 50}

roles:
  member: [loans.borrow]
  librarian: [loans.*, catalog.edit]
  accountant: [fees.charge]

semaphores:
  exports: 1

beans:
  calendar:
    class: lending.support:Calendar
    stereotypes: [service]
    args:
      opened: ${library.opened}
  metrics:
    class: lending.support:Metrics
    scope: application
    eager: true
  audit:
    class: lending.support:Audit
    scope: application
    order: 10
  timing: lending.support:Timing
  health:
    class: lending.support:Health
    scope: application
    needs: [pool]
    observes:
      update: scoutdi:StateChanged

logging:
  level: warning

profiles:
  dev:
    config:
      values:
        loan.period: 2d
    beans:
      console_mailer:
        class: lending.notices:ConsoleMailer
        replaces: mailer
    jobs:
      export_catalog: null
  prod:
    config:
      properties:
        backup.bucket: {default: lending-backups}
      values:
        sms.enabled: true
    beans:
      pool:
        args: {url: "${db.url}", password: "${db.password}", size: 20}
      sample_books: null
      backup:
        class: lending.storage:Backup
        args: {bucket: "${backup.bucket}"}
    jobs:
      purge_loans:
        cron: "0 4 * * SUN"
      nightly_backup:
        run: backup.upload
        cron: "30 1 * * *"
