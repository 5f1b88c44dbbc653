"""Beans that are registered and unregistered from Python."""

from collections.abc import Callable, Mapping
from typing import Any

from scoutdi.beans.container.updates import Changes
from scoutdi.beans.planning.discovery import UNREGISTERED
from scoutdi.beans.planning.explicit_args import has_marker
from scoutdi.concurrency.clock import Clock
from scoutdi.diagnostics.errors import NoSuchBeanError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.loading.blueprint import Blueprint, make_blueprint
from scoutdi.manifest.merging import normalised
from scoutdi.manifest.schema import validated
from scoutdi.reload.reloader import Reloader
from scoutdi.values.importing import caller_location
from scoutdi.values.nodes import Given, Items, Node, Table, lift, table_of


class Registry:
    def __init__(
        self, reloader: Reloader, changes: Changes, clock: Clock, follow: Callable[[Blueprint], None]
    ) -> None:
        self._reloader, self._changes, self._clock, self._follow = reloader, changes, clock, follow
        self._section = reloader.blueprint.reading.manifest.root.table("beans")

    def register(self, bean_id: str, keys: Mapping[str, Any]) -> None:
        where = caller_location()
        entry = table_of(
            {key.removesuffix("_"): _node(key, value, where) for key, value in keys.items()}, where
        )
        with self._changes.lock:
            report = self._reloader.blueprint.reading.files.report.following()
            added = normalised(
                validated(table_of({"beans": table_of({bean_id: entry}, where)}, where), report)
            )
            if other := self._changes.engine.plan.selection.declared.get(bean_id):
                hint = f"unregister it first, or register another id with replaces='{bean_id}'"
                report.error("duplicate-bean", where, f"bean {other} exists already", hint)
                report.raise_errors()
            section = self._section.copy()
            for name, node in added.table("beans").entries.items():
                section.put(name, node, where)
            self._apply(section, report)

    def unregister(self, bean_id: str) -> None:
        with self._changes.lock:
            selection = self._changes.engine.plan.selection
            if bean_id not in selection.declared or selection.declared[bean_id].built_in:
                raise NoSuchBeanError(
                    f"no bean is called '{bean_id}'; {selection.id_advice(bean_id)}", bean_id
                )
            bean, section = selection.declared[bean_id], self._section.copy()
            kept = (
                {"class": lift(bean.maker.name, bean.where)}
                if bean.maker and bean.maker.kind == "class"
                else {}
            )
            section.put(bean_id, table_of({**kept, "when": UNREGISTERED}, bean.where))
            self._apply(section, self._reloader.blueprint.reading.files.report.following())

    def _apply(self, section: Table, report: Report) -> None:
        old = self._reloader.blueprint
        new = make_blueprint(old.reading, old.services, self._clock.now(), report, section)
        with self._changes.switching_to(self._changes.with_plan(new.plan, new.values)):
            self._section, self._reloader.blueprint = section, new
            self._follow(new)


def _node(key: str, value: Any, where: Location) -> Node:
    if key == "value":
        return _argument(value, where)
    if key in ("args", "attributes") and isinstance(value, Mapping):
        return table_of({name: _argument(item, where) for name, item in value.items()}, where)
    if key == "args" and isinstance(value, (list, tuple)):
        return Items([_argument(item, where) for item in value], where)
    return lift(list(value) if isinstance(value, (tuple, set, frozenset)) else value, where)


def _argument(value: object, where: Location) -> Node:
    """A list or dict without `ref` and the like is passed as the object that it is."""
    node = lift(value, where)
    return Given(value, where) if isinstance(node, (Items, Table)) and not has_marker(node) else node
