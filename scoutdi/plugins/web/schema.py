"""The JSON Schema of the `web` section."""

SCHEMA = {
    "description": "An ASGI or WSGI application for `scoutdi run` to serve.",
    "type": "object",
    "properties": {
        "app": {"description": "The application, as module:name.", "$ref": "#/$defs/code"},
        "host": {"description": "The address to listen on.", "$ref": "#/$defs/text", "default": "127.0.0.1"},
        "port": {
            "description": "The port to listen on; 0 picks a free one.",
            "$ref": "#/$defs/number",
            "default": 8000,
        },
        "workers": {
            "description": "How many processes serve the port. Each runs the whole app. Dev mode uses one.",
            "$ref": "#/$defs/number",
            "default": 1,
        },
        "root_path": {
            "description": "The prefix that a proxy removes from each request's path, such as /api.",
            "$ref": "#/$defs/text",
        },
    },
    "additionalProperties": False,
    "x-other-names": ["server"],
}
