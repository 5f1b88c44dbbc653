profiles:
  cloud:
    databases:
      archive:
        url: sqlite:///archive.db
        pool: {size: 2, max: 10, wait: 5s}

    health:
      port: 8081
      drain: 10s
      ready:
        database: archive
        members: {run: "lending.storage:load_members", timeout: 1s}

    telemetry:
      otlp: http://localhost:4318
      sample: 0.25
      prometheus: true
