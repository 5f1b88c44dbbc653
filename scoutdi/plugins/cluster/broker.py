"""Checks the URL of Celery's broker."""

import re
import ssl
from typing import Any

from scoutdi.plugins import Section
from scoutdi.plugins.cluster.broker_url import BrokerUrlError, failover_urls, new_connection
from scoutdi.plugins.cluster.passwords import mask_password

_PASSWORD = re.compile(r"://[^:/;]*:([^/;]+)@|password=([^&;]+)")
_IN_MEMORY = re.compile(r"memory://.*|sqla\w*\+sqlite[+\w]*://(/(:memory:)?)?", re.IGNORECASE)


def check_broker(section: Section, broker: str) -> None:
    """Report an error if the broker's URL cannot work, and a warning if it works only in part."""
    for match in _PASSWORD.finditer(broker):  # Each URL of a list may have its own.
        mask_password(section, match[1] or match[2])
    if _has_split_password(broker):
        message = "'broker' has a password with a ';', which separates the URLs of a list"
        section.error("broker", "bad-url", message, "in a password, write ; as %3B")
        return
    for number, url in enumerate(failover_urls(broker), start=1):
        try:
            connection = new_connection(url)
        except BrokerUrlError as error:
            if number == 1:
                section.error("broker", error.code, f"'broker' {error.message}", error.hint)
            else:  # The app works for as long as an earlier broker of the list does.
                section.warning("broker", error.code, f"URL {number} of 'broker' {error.message}", error.hint)
        else:
            _warn_of_limits(section, url, connection)


def _has_split_password(broker: str) -> bool:
    return any("@" in part and "://" not in part for part in broker.split(";")[1:])


def _warn_of_limits(section: Section, url: str, connection: Any) -> None:
    if _IN_MEMORY.fullmatch(url):
        message = "'broker' is in this process's memory, so no other process gets its messages"
        section.warning("broker", "bad-url", message, "outside tests, write redis://host:6379/0")
    tls_options = connection.ssl if isinstance(connection.ssl, dict) else {}
    if tls_options.get("ssl_cert_reqs") == ssl.CERT_NONE:
        message = "'broker' uses TLS but checks no certificate, so another server could pose as the broker"
        hint = "end the URL in ?ssl_cert_reqs=required, and add &ssl_ca_certs=/path/ca.pem for a private CA"
        section.warning("broker", "unchecked-certificate", message, hint)
