"""The JSON Schema of the `web` section."""

SCHEMA = {
    "description": "What `scoutdi run` serves, and how requests are handled under any server.",
    "type": "object",
    "properties": {
        "app": {
            "description": "The application, as module:name. Without it, only endpoints are served.",
            "$ref": "#/$defs/code",
        },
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
        "prefix": {
            "description": "The path under which endpoints are served, except the operational ones.",
            "$ref": "#/$defs/text",
            "default": "/_app",
        },
        "transaction": {
            "description": "With required, each request has a transaction that commits before the response.",
            "enum": ["required", "requires_new", "supports", "not_supported", "never"],
        },
    },
    "additionalProperties": False,
    "x-other-names": ["server"],
}
