"""Turns a PostgreSQL URL, in libpq's or SQLAlchemy's form, into libpq's connection parameters."""

import re
from collections.abc import Callable
from urllib.parse import parse_qs, unquote

from scoutdi import InvalidValueError
from scoutdi.plugins import suggest

URL_HINT = "write postgresql://user:password@host/database, or sqlite:///path/to/file.db"
MALFORMED_HINT = f"{URL_HINT}; in a password, write @ as %40"

_AFTER_LOGIN = r"(?P<hosts>[^/?]*)(?:/(?P<dbname>[^?]*))?(?:\?(?P<query>.*))?"
# As in SQLAlchemy, a password may have an unescaped / or ?. As in libpq, a parameter may have an unescaped @.
_WITH_LOGIN = re.compile(r"(?P<user>[^:/]*)(?::(?P<password>[^@]*))?@" + _AFTER_LOGIN, re.DOTALL)
_WITHOUT_LOGIN = re.compile(r"(?=[^@]*$|[^@?]*\?[^@=]*=)" + _AFTER_LOGIN, re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:@\[\]]*))(?::(?P<port>[0-9]*))?")
_PORTS = re.compile(r"[0-9]{0,5}(?:,[0-9]{0,5})*")


def connection_parameters(text: str) -> dict[str, str]:
    """Return the URL's parameters. Raise `InvalidValueError`, which never quotes a value, if it is wrong."""
    from psycopg import pq

    parameters = _parse(text.partition("://")[2])
    if parameters is None or not _PORTS.fullmatch(parameters.get("port", "")):
        raise InvalidValueError("'url' is malformed", MALFORMED_HINT)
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


def _parse(text: str) -> dict[str, str] | None:
    """Return the parameters in the part of a URL after its scheme, or None if that is malformed."""
    for pattern in (_WITHOUT_LOGIN, _WITH_LOGIN):
        if (match := pattern.fullmatch(text)) and (addresses := _split_addresses(match["hosts"])) is not None:
            parts = match.groupdict()
            given = {key: unquote(parts[key]) for key in ("user", "password", "dbname") if parts.get(key)}
            return given | addresses | _parse_query(parts["query"] or "")
    return None


def _parse_query(text: str) -> dict[str, str]:
    query = {key: ",".join(values) for key, values in parse_qs(text).items()}
    if "host" in query and "port" not in query:  # SQLAlchemy's form: ?host=a:5432&host=b:5433
        query |= _split_addresses(query["host"], decode=str) or {}
    if query.get("ssl") == "true":  # libpq takes this from JDBC.
        del query["ssl"]
        query["sslmode"] = "require"
    return query


def _split_addresses(text: str, decode: Callable[[str], str] = unquote) -> dict[str, str] | None:
    """Turn `a:1,b:2` into the parameters `host` and `port`, or return None if it is not such a list."""
    hosts, ports = [], []
    for address in text.split(","):
        if not (match := _HOST_AND_PORT.fullmatch(address)):
            return None
        hosts.append(decode(match["ipv6"] or match["name"]))
        ports.append(match["port"] or "")
    return {key: ",".join(values) for key, values in (("host", hosts), ("port", ports)) if any(values)}
