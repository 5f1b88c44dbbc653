"""Opens psycopg connections that work through a pooler, and in a database of any encoding."""

import codecs
import re
from collections.abc import Iterable, Mapping
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Dumper, Loader

# A character that the database's encoding lacks is stored as SUB, its code point in hex, and a semicolon.
# Neither JSON nor a job's name can contain a SUB of its own.
_SUB = "\x1a"
_ESCAPED = re.compile(_SUB + r"(10[0-9a-f]{4}|[0-9a-f]{1,5});")
_NOT_PLAIN = re.compile(r"[^\x00-\x19\x1b-\x7f]")
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII")  # SQL_ASCII stores whatever bytes it gets.


class _SingleMessageCursor(psycopg.ClientCursor[Any]):
    """Sends each statement, or batch of statements, as one message with its values quoted by psycopg.

    So nothing is prepared, which a pooler in transaction mode could not follow. And the server never waits
    between the messages of a pipeline, where none of its timeouts would end a silent client's locks.
    """

    def executemany(self, query: Any, params_seq: Iterable[Any], *, returning: bool = False) -> None:
        batch: Any = ";".join(self.mogrify(query, params) for params in params_seq)
        self.execute(batch)


def connect(parameters: Mapping[str, Any]) -> psycopg.Connection[Any]:
    """Open a connection in autocommit mode."""
    connection = psycopg.connect(
        **{**parameters, "client_encoding": "UTF8"},
        autocommit=True,
        prepare_threshold=None,
        cursor_factory=_SingleMessageCursor,
    )
    encoding = connection.info.parameter_status("server_encoding") or "UTF8"
    if encoding not in _WHOLE_ENCODINGS:
        _escape_text(connection, _python_codec(encoding))
    return connection


def _python_codec(encoding: str) -> str:
    try:
        return codecs.lookup(encoding.replace("WIN", "cp").replace("KOI8", "koi8_")).name
    except LookupError:
        return "ascii"


def _escape_text(connection: psycopg.Connection[Any], codec: str) -> None:
    """Make the connection escape the characters that `codec` lacks, and restore them when it reads."""

    def escape(match: re.Match[str]) -> str:
        character = match[0]
        is_storable = character != _SUB and character.encode(codec, "ignore").decode(codec) == character
        return character if is_storable else f"{_SUB}{ord(character):x};"

    class TextDumper(Dumper):
        def dump(self, obj: str) -> bytes:
            return _NOT_PLAIN.sub(escape, obj).encode()

    class TextLoader(Loader):
        def load(self, data: Buffer) -> str:
            return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), bytes(data).decode())

    connection.adapters.register_dumper(str, TextDumper)
    connection.adapters.register_loader("text", TextLoader)
