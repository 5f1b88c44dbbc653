"""Beans that are registered and unregistered from Python."""

from collections.abc import Callable, Mapping
from typing import Any

from scoutdi.beans.container.updates import ContainerUpdater
from scoutdi.beans.planning.discovery import UNREGISTERED
from scoutdi.beans.planning.explicit_args import has_marker
from scoutdi.concurrency.clock import Clock
from scoutdi.diagnostics.errors import NoSuchBeanError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.loading.blueprint import Blueprint, make_blueprint
from scoutdi.manifest.merging import normalise
from scoutdi.manifest.schema import validate
from scoutdi.reload.reloader import Reloader
from scoutdi.values.importing import caller_location
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, from_python, mapping_of


class BeanRegistrar:
    def __init__(
        self, reloader: Reloader, updater: ContainerUpdater, clock: Clock, follow: Callable[[Blueprint], None]
    ) -> None:
        self._reloader, self._updater, self._clock, self._follow = reloader, updater, clock, follow
        self._section = reloader.blueprint.sources.manifest.root.mapping("beans")

    def register(self, bean_id: str, keys: Mapping[str, Any]) -> None:
        where = caller_location()
        entry = mapping_of(
            {key.removesuffix("_"): _node(key, value, where) for key, value in keys.items()}, where
        )
        with self._updater.lock:
            report = self._reloader.blueprint.sources.files.report.following()
            added = normalise(
                validate(mapping_of({"beans": mapping_of({bean_id: entry}, where)}, where), report)
            )
            if other := self._updater.container.plan.index.declared.get(bean_id):
                hint = f"unregister it first, or register another id with replaces='{bean_id}'"
                report.error("duplicate-bean", where, f"bean {other} exists already", hint)
                report.raise_errors()
            section = self._section.copy()
            for name, node in added.mapping("beans").entries.items():
                section.put(name, node, where)
            self._apply(section, report)

    def unregister(self, bean_id: str) -> None:
        with self._updater.lock:
            index = self._updater.container.plan.index
            if bean_id not in index.declared or index.declared[bean_id].built_in:
                raise NoSuchBeanError(f"no bean is called '{bean_id}'; {index.id_advice(bean_id)}", bean_id)
            bean, section = index.declared[bean_id], self._section.copy()
            kept = (
                {"class": from_python(bean.factory.name, bean.where)}
                if bean.factory and bean.factory.kind == "class"
                else {}
            )
            section.put(bean_id, mapping_of({**kept, "when": UNREGISTERED}, bean.where))
            self._apply(section, self._reloader.blueprint.sources.files.report.following())

    def _apply(self, section: MappingNode, report: Report) -> None:
        old = self._reloader.blueprint
        new = make_blueprint(old.sources, old.services, self._clock.now(), report, section)
        with self._updater.switching_to(self._updater.with_plan(new.plan, new.values)):
            self._section, self._reloader.blueprint = section, new
            self._follow(new)


def _node(key: str, value: Any, where: Location) -> Node:
    if key == "value":
        return _argument(value, where)
    if key in ("args", "attributes") and isinstance(value, Mapping):
        return mapping_of({name: _argument(item, where) for name, item in value.items()}, where)
    if key == "args" and isinstance(value, (list, tuple)):
        return SequenceNode([_argument(item, where) for item in value], where)
    return from_python(list(value) if isinstance(value, (tuple, set, frozenset)) else value, where)


def _argument(value: object, where: Location) -> Node:
    """A list or dict without `ref` and the like is passed as the object that it is."""
    node = from_python(value, where)
    return (
        ObjectNode(value, where)
        if isinstance(node, (SequenceNode, MappingNode)) and not has_marker(node)
        else node
    )
