"""Checks the URL of Celery's broker."""

import importlib
from urllib.parse import urlsplit

from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import ScalarNode


def check_broker(node: ScalarNode, report: Report) -> None:
    """Report an error if Celery does not accept the broker's URL."""
    transports = importlib.import_module("kombu.transport").TRANSPORT_ALIASES
    try:
        first_url = urlsplit(node.text.split(";")[0])
        transport = first_url.scheme.partition("+")[0]
        is_valid = "://" in node.text and transport in transports and first_url.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        hint = "write redis://host:6379/0, or another URL that Celery takes"
        report.error("bad-url", node.where, "'broker' is not the URL of a broker", hint)
