"""Mistakes in the sections of the built-in plugins."""

from tests.mistakes.mistake import Edit

CLOUD = "modules/cloud.yaml"
URL = "sqlite:///archive.db"


def edit(name, old, new, fix, **rest):
    return Edit(name, CLOUD, old, new, fix, flags=("--profile", "cloud"), **rest)


MISTAKES = [
    edit("database for databases", "databases:", "database:", "'databases'"),
    edit("file name as a database's URL", URL, "archive.db", "sqlite:///"),
    edit("JDBC URL", URL, "jdbc:postgresql://localhost/archive", "postgresql://", never="jdbc:postgresql://"),
    edit("misspelt dialect", URL, "sqllite:///archive.db", "sqlite"),
    edit("uri for url", "url:", "uri:", "'url'"),
    edit(
        "sync driver for an async database",
        URL,
        "sqlite+pysqlite:///a.db\n        async: true",
        "remove 'async",
    ),
    edit("pool as a number", "{size: 2, max: 10, wait: 5s}", "10", "'max'"),
    edit("SQLAlchemy's pool_size", "pool: {size: 2, max: 10, wait: 5s}", "pool_size: 2", r"pool: \{size"),
    edit("pool's size above its max", "size: 2", "size: 20", "max"),
    edit("readiness for ready", "ready:", "readiness:", "'ready'"),
    edit("misspelt database in a check", "database: archive", "database: archiv", "'archive'"),
    edit("misspelt function in a check", "load_members", "load_member", "load_members"),
    edit("address as the probes' port", "port: 8081", "port: localhost:8081", "number"),
    edit("drain as a switch", "drain: 10s", "drain: true", r"\d+s"),
    edit("endpoint for otlp", "otlp:", "endpoint:", "'otlp'"),
    edit("collector without a scheme", "http://localhost:4318", "localhost:4318", "http://"),
    edit("collector's gRPC port", "4318", "4317", "4318"),
    edit("sample in percent", "0.25", "25", r"0\.25|0 to 1"),
    edit("misspelt prometheus", "prometheus:", "promethus:", "'prometheus'"),
]
