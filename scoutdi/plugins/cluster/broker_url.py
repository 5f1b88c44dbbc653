"""Turns the broker's URL into connections of kombu, which is Celery's messaging library.

Nothing here touches the network, or reads Celery's variables or config.
"""

import importlib
import re
import ssl
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

from scoutdi import ScoutError
from scoutdi.plugins import inspect_signature

_CONNECT_SECONDS = 3
_ANSWER_SECONDS = 10

_URL_HINT = "write redis://host:6379/0, or another URL that Celery takes"
_PASSWORD_HINT = "in a password, write / as %2F, ? as %3F, # as %23, ; as %3B and [ as %5B"
_SENTINEL_EXAMPLE = "sentinel://one:26379;sentinel://two:26379/0?master_name=mymaster"

_REDIS_SCHEMES = ("redis", "rediss", "redis+socket", "sentinel")
_AMQP_SCHEMES = ("amqp", "amqps", "pyamqp")
_SQL_TRANSPORTS = ("sqla", "sqlalchemy")
_SENTINEL_OPTIONS = ("master_name", "sentinel_username", "sentinel_password")
# The options of a socket's URL reach the Redis client as text, and it needs numbers for these.
_NUMBER_OPTIONS = ("socket_timeout", "health_check_interval", "max_connections")

_REDIS_TIMEOUTS = {"socket_connect_timeout": _CONNECT_SECONDS, "socket_timeout": _ANSWER_SECONDS}
_REDIS_SETTINGS = {
    **_REDIS_TIMEOUTS,
    "health_check_interval": _ANSWER_SECONDS,
    # The store has a lost message sent again. With the emulation, a worker would also put back the
    # unacknowledged messages of other Celery apps in the database, whatever their visibility timeout.
    "ack_emulation": False,
}
_AMQP_SETTINGS = {"read_timeout": _ANSWER_SECONDS, "write_timeout": _ANSWER_SECONDS}

# For each transport, the module that it needs and the requirement that installs the module.
_LIBRARIES = {
    **dict.fromkeys(("redis", "rediss", "sentinel"), ("redis", "scoutdi[celery]")),
    **dict.fromkeys(("kafka", "confluentkafka"), ("confluent_kafka", "kombu[confluentkafka]")),
    "azureservicebus": ("azure.servicebus", "kombu[azureservicebus]"),
    "azurestoragequeues": ("azure.storage.queue", "kombu[azurestoragequeues]"),
    "consul": ("consul", "kombu[consul]"),
    "etcd": ("etcd", "python-etcd"),
    "gcpubsub": ("google.cloud.pubsub_v1", "kombu[gcpubsub]"),
    "librabbitmq": ("librabbitmq", "librabbitmq"),
    "mongodb": ("pymongo", "kombu[mongodb]"),
    "pgmq": ("pgmq", "kombu[pgmq]"),
    "pyro": ("Pyro4", "kombu[pyro]"),
    "slmq": ("softlayer_messaging", "kombu[slmq]"),
    "sqs": ("boto3", "kombu[sqs]"),
    "zookeeper": ("kazoo", "kombu[zookeeper]"),
}
_UNUSABLE_TRANSPORTS = {
    "filesystem": "needs folders that a URL cannot name",
    "qpid": "does not run on Python 3",
}


class BrokerUrlError(ScoutError):
    """A broker's URL cannot work. It has the code, message and hint of the problem, without the password."""

    def __init__(self, message: str, hint: str, code: str = "bad-url") -> None:
        super().__init__(f"'broker' {message}; {hint}")
        self.code = code
        self.message = message
        self.hint = hint


def failover_urls(broker: str) -> list[str]:
    """Return the URLs to try, in order. A list of sentinels counts as one URL, as it leads to one master."""
    first, *others = (url.strip() for url in broker.split(";"))
    urls = [first]
    for url in filter(None, others):
        is_bare_host = re.fullmatch(r"[\w.-]+", url)  # It shares the rest of the first URL.
        urls.append(
            re.sub(r"(://(?:[^/]*@)?)[^:/?]*", rf"\g<1>{url}", first, count=1) if is_bare_host else url
        )
    return [";".join(urls)] if first.lower().startswith("sentinel://") else urls


def new_connection(url: str, heartbeat: float = 0) -> Any:
    """Return a connection to one of `failover_urls`, not yet open. Raise `BrokerUrlError` for a bad URL."""
    parts = _split(url.partition(";")[0])
    _check_transport(parts.scheme)
    if parts.scheme == "sentinel":
        return _sentinel_connection(url)
    if parts.scheme in _REDIS_SCHEMES:
        return _redis_connection(url, _REDIS_SETTINGS)
    if parts.scheme in _AMQP_SCHEMES:
        connection = _kombu_connection(url, heartbeat=heartbeat, transport_options=dict(_AMQP_SETTINGS))
        if isinstance(connection.ssl, dict):
            raise _refused_option(next(iter(connection.ssl)), "remove it, and write amqps:// for TLS")
        return connection
    if parts.scheme.partition("+")[0] in _SQL_TRANSPORTS:
        _check_database(url.partition("+")[2])
    return _kombu_connection(url)


def _split(url: str) -> SplitResult:
    """Split a URL, and refuse one that would lead to another host or port than it seems to name."""
    if "://" not in url:
        raise BrokerUrlError("is not the URL of a broker", f"{_URL_HINT}; {_PASSWORD_HINT}")
    try:
        parts = urlsplit(url)
        is_valid = parts.port != 0 and " " not in (parts.hostname or "")
    except ValueError:
        is_valid = False
    if not is_valid:
        hint = f"write host:port, with a port from 1 to 65535; {_PASSWORD_HINT}"
        raise BrokerUrlError("is not the URL of a broker, as its host or port is malformed", hint)
    option_names = "".join(option.partition("=")[0] for option in parts.query.split("&"))
    has_port_only = parts.port and not parts.hostname
    if "@" in parts.fragment + option_names or (has_port_only and "@" in parts.path + parts.query):
        raise BrokerUrlError("has a password with a character that ends it early", _PASSWORD_HINT)
    return parts


def _check_transport(scheme: str) -> None:
    transport, _, variant = scheme.partition("+")
    known_schemes = (*_REDIS_SCHEMES, *_AMQP_SCHEMES)
    # kombu would take redis+tls://host for the Redis on this machine.
    is_unknown_variant = variant and transport in known_schemes and scheme not in known_schemes
    if is_unknown_variant or transport not in importlib.import_module("kombu.transport").TRANSPORT_ALIASES:
        hint = f"{_URL_HINT}, such as rediss://, redis+socket://, sentinel:// or amqp://"
        raise BrokerUrlError("is not the URL of a broker", hint)
    if reason := _UNUSABLE_TRANSPORTS.get(transport):
        raise BrokerUrlError(f"names the transport '{transport}', which {reason}", _URL_HINT)
    if transport in _LIBRARIES:
        module, requirement = _LIBRARIES[transport]
        try:
            importlib.import_module(module)
        except ImportError:
            raise _missing_library(module, f"pip install '{requirement}'") from None


def _check_database(url: str) -> None:
    """Check the database URL that follows `sqla+`."""
    from sqlalchemy import exc, make_url

    try:
        make_url(url).get_dialect().import_dbapi()
    except ImportError as error:
        raise _missing_library(error.name, "pip install the database's driver") from None
    except (exc.ArgumentError, ValueError):
        hint = "write sqla+ and a URL of SQLAlchemy's, such as sqla+postgresql+psycopg://host/database"
        raise BrokerUrlError("names no database that SQLAlchemy knows", hint) from None


def _kombu_connection(url: str, **settings: Any) -> Any:
    """Create the connection. kombu's errors are reworded, as they may quote the URL."""
    kombu = importlib.import_module("kombu")

    def create(text: str) -> Any:
        connection = kombu.Connection(text, connect_timeout=_CONNECT_SECONDS, **settings)
        connection.connect_timeout = float(connection.connect_timeout)  # It is text if the URL sets it.
        return connection

    try:
        return create(url)
    except ImportError as error:
        raise _missing_library(error.name, "pip install the library of the broker's transport") from None
    except (TypeError, ValueError, KeyError):
        pass
    address, _, query = url.partition("?")
    if "@" in query and "@" not in address:  # An option's name may be part of a password.
        raise BrokerUrlError("has a refused option, or a password with a '?'", _PASSWORD_HINT)
    for name, value in parse_qsl(query):
        try:
            create(f"{address}?{urlencode({name: value})}")
        except (TypeError, ValueError, KeyError):
            raise _refused_option(name) from None
    raise BrokerUrlError("is not the URL of a broker", _URL_HINT)


def _redis_connection(url: str, transport_options: dict[str, Any]) -> Any:
    parts = urlsplit(url)
    options = dict(parse_qsl(parts.query))
    redis = importlib.import_module("redis")
    # This is kombu's own default, of which it would warn at each attempt to connect.
    tls = {"ssl_cert_reqs": ssl.CERT_NONE} if parts.scheme == "rediss" else False
    connection = _kombu_connection(url, ssl=tls, transport_options=dict(transport_options))
    if parts.scheme == "redis+socket":
        if not parts.path.strip("/"):
            raise BrokerUrlError("names no socket", "write redis+socket:///path/to/redis.sock")
        database = options.pop("virtual_host", "")
        accepted = {*_parameter_names(redis.UnixDomainSocketConnection)} - {*_NUMBER_OPTIONS}
        refused = [name for name in options if name not in accepted]
    elif isinstance(connection.ssl, str):
        raise _refused_option("ssl", "remove it, and write rediss:// for TLS")
    else:
        database = connection.virtual_host
        refused = [name for name in connection.ssl or () if name not in _parameter_names(redis.SSLConnection)]
    if refused:
        raise _refused_option(refused[0])
    if not re.fullmatch(r"/?(\s*\+?\d+\s*)?", database):
        hint = f"write the database's number, as in redis://host:6379/0; {_PASSWORD_HINT}"
        raise BrokerUrlError("names a Redis database that is not a number from 0 up", hint)
    return connection


def _sentinel_connection(urls: str) -> Any:
    """Join a list of sentinels. Any of them may give the master's password, database and options."""
    sentinels = [_split(url) for url in urls.split(";")]
    if any(parts.scheme != "sentinel" for parts in sentinels):
        raise BrokerUrlError("lists other brokers among its sentinels", f"write {_SENTINEL_EXAMPLE}")
    options = {name: value for parts in sentinels for name, value in parse_qsl(parts.query)}
    master_name, username, password = (options.pop(name, None) for name in _SENTINEL_OPTIONS)
    if not master_name:
        raise BrokerUrlError(
            "does not say which master to ask the sentinels for", f"write {_SENTINEL_EXAMPLE}"
        )
    login = next((parts.netloc.rpartition("@")[0] for parts in sentinels if "@" in parts.netloc), "")
    database = next((parts.path for parts in sentinels if parts.path.strip("/")), "")
    first, *others = (parts.netloc.rpartition("@")[2] for parts in sentinels)
    hosts = [f"{login}@{first}{database}?{urlencode(options)}", *others]
    connection = _redis_connection(f"sentinel://{hosts[0]}", {**_REDIS_SETTINGS, "master_name": master_name})
    connection.alt = [f"sentinel://{host}" for host in hosts]
    tls = {"ssl": True, **connection.ssl} if connection.ssl else {}
    connection.transport_options["sentinel_kwargs"] = {
        **_REDIS_TIMEOUTS,
        **tls,
        "username": username,
        "password": password,
        "retry": None,  # The client's own retries would multiply the timeouts.
    }
    return connection


def _parameter_names(cls: type) -> list[str]:
    """Return the names of the parameters of a class's constructor, and of those that it passes on."""
    constructors = [vars(base)["__init__"] for base in cls.__mro__ if "__init__" in vars(base)]
    return [name for constructor in constructors for name in inspect_signature(constructor).parameters]


def _refused_option(name: str, hint: str = "remove it, or correct it") -> BrokerUrlError:
    hints = {
        "db": "write the database's number as the path, as in redis://host:6379/1",
        "password": "write it before the host, as in redis://:password@host",
        "ssl_cert_reqs": "write ssl_cert_reqs=required in a rediss:// URL, and leave it out of any other",
    }
    message = f"has the option '{name}', which the broker's client does not take in this form"
    return BrokerUrlError(message, hints.get(name, hint))


def _missing_library(module: str | None, hint: str) -> BrokerUrlError:
    return BrokerUrlError(f"needs '{module}', which is not installed", hint, "missing-extra")
