"""Turns a PostgreSQL URL, in libpq's or SQLAlchemy's form, into libpq's connection parameters."""

import re
from urllib.parse import unquote

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import suggest

URL_HINT = "write postgresql://user:password@host/database, or sqlite:///path/to/file.db"
MALFORMED_HINT = f"{URL_HINT}; in a password, write @ as %40"

# SQLAlchemy parses all but the hosts, of which it knows neither a list nor the escapes.
_URL = re.compile(r"(?P<before>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<after>.*)", re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:@\[\]]*))(?::(?P<port>[0-9]*))?")
_PORTS = re.compile(r"[0-9]{0,5}(?:,[0-9]{0,5})*")


def connection_parameters(text: str) -> dict[str, str]:
    """Return the URL's parameters. Raise `InvalidValueError`, which never quotes a value, if it is wrong."""
    from psycopg import pq
    from sqlalchemy import make_url

    malformed = InvalidValueError("'url' is malformed", MALFORMED_HINT)
    parts = _URL.fullmatch(text)
    if parts is None or (addresses := _split_addresses(parts["hosts"])) is None:
        raise malformed
    url = make_url(parts["before"] + parts["after"])
    given = {"user": url.username, "password": url.password, "dbname": url.database}
    parameters = {key: value for key, value in given.items() if value} | addresses
    query = {key: ",".join(values) for key, values in url.normalized_query.items()}
    if "port" not in query and not query.get("host", "/").startswith(("/", "@")):
        query |= _split_addresses(query["host"]) or {}  # SQLAlchemy's form: ?host=a:5432&host=b:5433
    parameters |= query
    if not _PORTS.fullmatch(parameters.get("port", "")):
        raise malformed
    known = [option.keyword.decode() for option in pq.Conninfo.get_defaults()]
    for key in parameters:
        if key not in known:
            hint = suggest(key, known, "remove it; the URL takes libpq's connection parameters")
            raise InvalidValueError(f"'url' has the parameter '{key}', which PostgreSQL does not know", hint)
    hosts, ports = (parameters.get(key, "").count(",") + 1 for key in ("host", "port"))
    if ports not in (1, hosts) and "hostaddr" not in parameters:
        message = f"'url' has {ports} ports, which is not one for each host"
        raise InvalidValueError(message, "write postgresql://user@host1:5432,host2:5432/database")
    return parameters


def _split_addresses(text: str) -> dict[str, str] | None:
    """Turn `a:1,b:2` into the parameters `host` and `port`, or return None if it is not such a list."""
    hosts, ports = [], []
    for address in text.split(","):
        if not (match := _HOST_AND_PORT.fullmatch(address)):
            return None
        hosts.append(unquote(match["ipv6"] or match["name"]))
        ports.append(match["port"] or "")
    return {key: ",".join(values) for key, values in (("host", hosts), ("port", ports)) if any(values)}
