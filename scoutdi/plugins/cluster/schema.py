"""The JSON Schema of the `cluster` section."""

from typing import Any

SCHEMA: dict[str, Any] = {
    "description": (
        "The settings of the store, which is the database for persistent jobs and published events."
    ),
    "type": "object",
    "properties": {
        "url": {
            "description": (
                "The SQLAlchemy URL of the store. Without one, a SQLite file in .scoutdi/ beside the "
                "manifest is used."
            ),
            "$ref": "#/$defs/text",
        },
        "database": {
            "description": (
                "The entry of 'databases' that holds the store, in place of a 'url'. Published events and "
                "jobs with after_commit are then written in the app's own transaction."
            ),
            "$ref": "#/$defs/text",
        },
        "lease": {
            "description": (
                "How long a process keeps a run without renewing its lease. After that, another process can "
                "take over."
            ),
            "$ref": "#/$defs/duration",
            "default": "30s",
        },
        "history": {
            "description": "How long past runs are kept.",
            "$ref": "#/$defs/duration",
            "default": "30d",
        },
        "broker": {
            "description": "The URL of Celery's broker, for jobs with a queue.",
            "$ref": "#/$defs/text",
        },
    },
    "additionalProperties": False,
}
