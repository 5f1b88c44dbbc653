"""Checks the URL of Celery's broker."""

import re
import ssl
from typing import Any
from urllib.parse import unquote

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.loading.broker_url import BrokerUrlError, failover_urls, new_connection
from scoutdi.values.nodes import ScalarNode

_PASSWORD = re.compile(r"://[^:/;]*:([^/;]+)@|password=([^&;]+)")
_IN_MEMORY = re.compile(r"memory://.*|sqla\w*\+sqlite[+\w]*://(/(:memory:)?)?", re.IGNORECASE)


def check_broker(node: ScalarNode, report: Report) -> None:
    """Report an error if the broker's URL cannot work, and a warning if it works only in part."""
    for match in _PASSWORD.finditer(node.text):  # Each URL of a list may have its own.
        password = match[1] or match[2]
        report.secrets.add(password)
        report.secrets.add(unquote(password))
    if _has_split_password(node.text):
        message = "'broker' has a password with a ';', which separates the URLs of a list"
        report.error("bad-url", node.where, message, "in a password, write ; as %3B")
        return
    for number, url in enumerate(failover_urls(node.text), start=1):
        try:
            connection = new_connection(url)
        except BrokerUrlError as error:
            if number == 1:
                report.error(error.code, node.where, f"'broker' {error.message}", error.hint)
            else:  # The app works for as long as an earlier broker of the list does.
                report.warning(
                    error.code, node.where, f"URL {number} of 'broker' {error.message}", error.hint
                )
        else:
            _warn_of_limits(url, connection, node.where, report)


def _has_split_password(broker: str) -> bool:
    return any("@" in part and "://" not in part for part in broker.split(";")[1:])


def _warn_of_limits(url: str, connection: Any, where: Location, report: Report) -> None:
    if _IN_MEMORY.fullmatch(url):
        message = "'broker' is in this process's memory, so no other process gets its messages"
        report.warning("bad-url", where, message, "outside tests, write redis://host:6379/0")
    tls_options = connection.ssl if isinstance(connection.ssl, dict) else {}
    if tls_options.get("ssl_cert_reqs") == ssl.CERT_NONE:
        message = "'broker' uses TLS but checks no certificate, so another server could pose as the broker"
        hint = "end the URL in ?ssl_cert_reqs=required, and add &ssl_ca_certs=/path/ca.pem for a private CA"
        report.warning("unchecked-certificate", where, message, hint)
