"""Checks `cluster.database`, which puts the store into an entry of `databases`."""

from typing import Any

from scoutdi.plugins import Section, suggest
from scoutdi.plugins.cluster.extras import require_extra
from scoutdi.plugins.databases import database_url

_OWN_FILE_HINT = "use a SQLite file or PostgreSQL, or give the store a database of its own with 'cluster.url'"


def database_settings(section: Section, name: str) -> dict[str, Any]:
    """Return the settings that say where the store is, or report an error and return none."""
    databases = section.other("databases")
    names = list(databases.keys()) if databases else []
    if databases is None or name not in names:
        hint = suggest(name, names) if names else f"add 'databases: {{{name}: {{url: ...}}}}'"
        section.error("database", "bad-value", f"'databases' has no entry '{name}'", hint)
        return {}
    entry = databases.section(name)
    if (url := database_url(entry)) is None:
        return {}
    if _commits_each_statement(entry.section("engine")):
        message = (
            f"database '{name}' has the isolation level AUTOCOMMIT, so it has no transaction to write in"
        )
        section.error("database", "bad-value", message, "remove that 'isolation_level', or use 'cluster.url'")
        return {}
    settings = {"database": name, "is_database_async": entry.get("async", bool, False)}
    backend = url.get_backend_name()
    if backend == "postgresql":
        return _postgres_settings(section, entry, url, settings)
    if backend != "sqlite":
        reason = f"the store is SQLite or PostgreSQL, and database '{name}' is '{backend}'"
    elif not url.database:
        return settings | {"is_temporary": True}
    elif "uri" in url.query:
        reason = f"the store needs a plain path, and the URL of database '{name}' has the parameter 'uri'"
    else:
        return settings | {"url": url.set(drivername="sqlite", query={}).render_as_string()}
    section.error("database", "bad-value", reason, _OWN_FILE_HINT)
    return {}


def _commits_each_statement(engine: Section) -> bool:
    places = engine, engine.section("execution_options")
    return any(each.get("isolation_level", str, "").upper() == "AUTOCOMMIT" for each in places)


def _postgres_settings(
    section: Section, entry: Section, url: Any, settings: dict[str, Any]
) -> dict[str, Any]:
    """Give the store's own connections, which use psycopg, what libpq knows of the entry's parameters."""
    if not require_extra(section, "postgres", "database"):
        return {}
    from psycopg.pq import Conninfo

    known = {option.keyword.decode() for option in Conninfo.get_defaults()}
    url = url.set(drivername="postgresql+psycopg")
    _, given = url.get_dialect()().create_connect_args(url)
    arguments = entry.section("engine").section("connect_args")
    given |= {key: arguments.get(key, str) for key in known if key in arguments}
    # The rest is in asyncpg's words.
    if isinstance(ssl := url.query.get("ssl") or arguments.get("ssl", Any), str):
        given.setdefault("sslmode", ssl)
    if path := arguments.section("server_settings").get("search_path"):
        escaped = path.replace("\\", "\\\\").replace(" ", "\\ ")
        given["options"] = f"{given.get('options', '')} -csearch_path={escaped}"
    parameters = {key: str(value) for key, value in given.items() if key in known and value is not None}
    return settings | {"url": url.render_as_string(), "postgres_parameters": parameters}
