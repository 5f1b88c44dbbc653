"""The JSON Schema of the `databases` section."""

from typing import Any

_SHAPE = "give each database a name, and its keys under that: 'databases: {main: {url: ...}}'"
_POOL = {
    "description": "The limits of the database's pool of connections.",
    "type": "object",
    "properties": {
        "size": {"description": "How many idle connections to keep.", "$ref": "#/$defs/number", "default": 5},
        "max": {
            "description": "How many connections may be open at once.",
            "$ref": "#/$defs/number",
            "default": 25,
        },
        "wait": {
            "description": "How long to wait for a free connection, or for SQLite's write lock.",
            "$ref": "#/$defs/duration",
            "default": "30s",
        },
        "lifetime": {
            "description": "The age at which a connection is replaced.",
            "$ref": "#/$defs/duration",
            "default": "1h",
        },
    },
    "additionalProperties": False,
}

SCHEMA: dict[str, Any] = {
    "description": "Databases by name. Each gives the session NAME and the engine NAME_engine, as beans.",
    "type": "object",
    "x-type-hint": _SHAPE,
    "propertyNames": {"$ref": "#/$defs/id"},
    "additionalProperties": {
        "description": "One database.",
        "x-type-hint": _SHAPE,
        "type": "object",
        "properties": {
            "url": {
                "description": "A URL such as postgresql://user@host/shop or sqlite:///shop.db.",
                "$ref": "#/$defs/text",
            },
            "async": {
                "description": "Give an AsyncSession and an AsyncEngine.",
                "$ref": "#/$defs/flag",
                "default": False,
            },
            "pool": _POOL,
            "engine": {
                "description": "Further arguments of SQLAlchemy's create_engine.",
                "type": "object",
                "properties": {
                    "connect_args": {"description": "Arguments of the driver's connect().", "type": "object"}
                },
            },
            "session": {
                "description": "Further arguments of the session. 'class' names a subclass to use.",
                "type": "object",
            },
            "order": {
                "description": "The rank of both beans among those of their type. The lowest wins.",
                "$ref": "#/$defs/number",
                "default": 5000,
            },
            "qualifiers": {
                "description": "Names by which a Qualifier selects the session and the engine, besides NAME.",
                "$ref": "#/$defs/names",
            },
        },
        "additionalProperties": False,
    },
}
