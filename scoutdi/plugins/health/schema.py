"""The JSON Schema of the `health` section."""

_CHECK = {
    "description": "A check: the name of a database, the id of a HealthCheck bean, module:function or "
    "bean_id.method. As a mapping, it has that under 'run'.",
    "type": ["string", "object"],
    "properties": {
        "run": {
            "description": "The name of a database, the id of a HealthCheck bean, module:function or "
            "bean_id.method. It fails by raising or by returning False.",
            "$ref": "#/$defs/code",
        },
        "args": {
            "description": "Arguments, written as for a bean. Other parameters are injected.",
            "type": ["object", "array"],
        },
        "timeout": {
            "description": "How long the check may take. The default is 2s.",
            "$ref": "#/$defs/duration",
        },
    },
    "additionalProperties": False,
}

SCHEMA = {
    "description": "Serves the probes /health/live and /health/ready, and drains the app before it stops.",
    "type": "object",
    "properties": {
        "port": {
            "description": "A port of its own for the probes and /metrics. By default, the web app's port.",
            "$ref": "#/$defs/number",
        },
        "host": {
            "description": "The address on which 'port' is opened. The default is 127.0.0.1.",
            "$ref": "#/$defs/text",
        },
        "drain": {
            "description": "How long the app goes on serving after SIGTERM, while readiness fails. "
            "The default is 5s. Dev mode does not wait.",
            "$ref": "#/$defs/duration",
        },
        "ready": {
            "description": "The checks that readiness needs, by the names that its reply shows.",
            "type": "object",
            "additionalProperties": _CHECK,
        },
    },
    "additionalProperties": False,
}
