"""Recognises the variables that Kubernetes and Docker's links set in a container for each service."""

import re
from collections.abc import Callable

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation


def is_service_link(name: str, text: str) -> bool:
    """Return whether a variable is like `REDIS_PORT=tcp://10.0.0.1:6379`."""
    return name.endswith("_PORT") and bool(re.fullmatch(r"(?:tcp|udp|sctp)://[\w.:\[\]-]+:\d+", text))


def is_link_variable(name: str, find: Callable[[str], str | None]) -> bool:
    """Return whether a variable is one of the set that comes with a link. `find` looks up the others."""
    if re.search(r"_PORT_\d+_(?:TCP|UDP|SCTP)(?:_(?:PROTO|PORT|ADDR|START|END)\w*)?$", name):
        return True
    service = re.fullmatch(r"(.+?)_(?:SERVICE_HOST|SERVICE_PORT(?:_\w+)?|PORT|NAME|ENV_\w+)", name)
    if service is None:
        return False
    # A service whose own name ends in `-service` has that word twice.
    links = (f"{service[1]}_PORT", f"{service[1]}_SERVICE_PORT")
    is_pair = "_SERVICE_" in name and all(find(f"{service[1]}_SERVICE_{each}") for each in ("HOST", "PORT"))
    in_cluster = find("KUBERNETES_SERVICE_HOST") is not None
    return (is_pair and in_cluster) or any(is_service_link(link, find(link) or "") for link in links)


def explain_service_link(name: str, where: Location, remedy: str) -> Explanation:
    """Return the warning for a link's variable that the app reads. `remedy` says how not to read it."""
    message = f"{name} is a service link, which Kubernetes or Docker sets to an address and not to a port"
    hint = f"{remedy}, or set 'enableServiceLinks: false' in the pod's spec"
    return Explanation("service-link", where, message, hint, cause=("service-link", name))
