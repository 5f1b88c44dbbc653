"""Finds the path of each `Endpoint` bean, and the mistakes in those paths."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from scoutdi.beans.arguments import BeanRef
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.problems import Problem
from scoutdi.diagnostics.report import Report
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.values.hints import origin_class


class Mount(NamedTuple):
    """An endpoint at its full path. `endpoint` is its class if only a request can create the bean."""

    path: str
    bean_id: str
    endpoint: Any


def mount_endpoints(
    plan: Plan, prefix: str, lookup: Callable[[str], object]
) -> tuple[dict[str, Mount], list[Problem]]:
    """Create the endpoints. Return those that are served on the web app's port, by path, and the problems."""
    report = Report()
    endpoints = []
    for bean in _endpoint_beans(plan):
        if not _needs_request(bean, plan):
            endpoints.append((bean, lookup(bean.id)))
        elif getattr(cls := origin_class(bean.undecorated.type), "operational", False):
            message = f"the endpoint '{bean.id}' is operational, so it has no request to be created in"
            hint = "give it 'scope: application', and only dependencies of that scope"
            report.error("scope-mismatch", bean.where, message, hint)
        else:
            endpoints.append((bean, cls))
    return _by_path(endpoints, prefix, report), report.problems()


def problems_in_classes(plan: Plan, prefix: str) -> list[Problem]:
    """Return the problems that show without creating a bean: those of classes that have no constructor."""
    report = Report()
    endpoints = [
        (bean, cls)
        for bean in _endpoint_beans(plan)
        if bean.factory and bean.factory.kind == "class" and not (bean.attributes or bean.init or bean.wraps)
        if (cls := bean.factory.target).__init__ is object.__init__
        and not hasattr(getattr(cls, "path", None), "__get__")
    ]
    _by_path(endpoints, prefix, report)
    return report.problems()


def _endpoint_beans(plan: Plan) -> Iterator[BeanDefinition]:
    return (bean.outermost for bean in plan.index.candidates(DependencyKey(Endpoint)))


def _needs_request(bean: BeanDefinition, plan: Plan) -> bool:
    scopes = plan.graph.scopes_reached(BeanRef(bean.id, bean.where, None))  # type: ignore[arg-type]
    return bool({*scopes} - {"application"}) or (bean.creates_async and bean.scope != "application")


def _by_path(endpoints: list[tuple[BeanDefinition, Any]], prefix: str, report: Report) -> dict[str, Mount]:
    mounts: dict[str, Mount] = {}
    beans: dict[str, BeanDefinition] = {}
    for bean, endpoint in endpoints:
        if not (endpoint.on_web_port and (endpoint.operational or endpoint.public or endpoint.permission)):
            continue
        path = getattr(endpoint, "path", None)
        if not (isinstance(path, str) and path.startswith("/")):
            message = f"the endpoint '{bean.id}' has no path that begins with a slash"
            report.error("bad-value", bean.where, message, "give its class one, such as path = '/status'")
            continue
        if not endpoint.operational:
            path = prefix + path
        if (first := beans.setdefault(path, bean)) is bean:
            mounts[path] = Mount(path, bean.id, endpoint)
        else:
            message = f"the endpoints '{first.id}' ({first.where}) and '{bean.id}' both have the path {path}"
            hint = f"give one of them another path, or write 'replaces: {first.id}'"
            report.error("duplicate-endpoint", bean.where, message, hint)
    return mounts
