"""Adds and removes beans from Python, for `App.register` and `App.unregister`."""

from collections.abc import Callable, Mapping
from typing import Any

from scoutdi.beans.container.updates import ContainerUpdater
from scoutdi.beans.planning.discovery import UNREGISTERED
from scoutdi.beans.planning.explicit_args import has_directive
from scoutdi.concurrency.clock import Clock
from scoutdi.diagnostics.errors import NoSuchBeanError, wrong_type_error
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.loading.blueprint import Blueprint, make_blueprint
from scoutdi.manifest.merging import normalise
from scoutdi.manifest.schema import validate
from scoutdi.reload.reloader import Reloader
from scoutdi.values.code_names import caller_location
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, from_python, mapping_of


class BeanRegistrar:
    """Edits a copy of the manifest's `beans` section, plans it again, and switches the container to it.

    `apply_blueprint` is called with each new blueprint.
    """

    def __init__(
        self,
        reloader: Reloader,
        updater: ContainerUpdater,
        clock: Clock,
        apply_blueprint: Callable[[Blueprint], None],
    ) -> None:
        self._reloader = reloader
        self._updater = updater
        self._clock = clock
        self._apply_blueprint = apply_blueprint
        self._beans_section = reloader.blueprint.sources.manifest.root.mapping("beans")

    def register(self, bean_id: str, keys: Mapping[str, Any]) -> None:
        if not isinstance(bean_id, str):
            raise wrong_type_error("register()", "a bean id", bean_id, 'write register("id", class_=...)')
        where = caller_location()
        nodes = {key.removesuffix("_"): _option_node(key, value, where) for key, value in keys.items()}
        entry = mapping_of(nodes, where)
        with self._updater.lock:
            report = self._reloader.blueprint.sources.files.report.for_recheck()
            manifest = mapping_of({"beans": mapping_of({bean_id: entry}, where)}, where)
            added = normalise(validate(manifest, report))
            if existing := self._updater.container.plan.index.declared.get(bean_id):
                hint = f"unregister it first, or register another id with replaces='{bean_id}'"
                report.error("duplicate-bean", where, f"bean {existing} exists already", hint)
                report.raise_errors()
            section = self._beans_section.copy()
            for name, node in added.mapping("beans").entries.items():
                section.put(name, node, where)
            self._switch_to(section, report)

    def unregister(self, bean_id: str) -> None:
        if not isinstance(bean_id, str):
            raise wrong_type_error("unregister()", "a bean id", bean_id)
        with self._updater.lock:
            index = self._updater.container.plan.index
            if bean_id not in index.declared or index.declared[bean_id].built_in:
                raise NoSuchBeanError(
                    f"no bean is called '{bean_id}'; {index.unknown_id_hint(bean_id)}", bean_id
                )
            bean = index.declared[bean_id]
            section = self._beans_section.copy()
            # The entry stays, switched off and with its class, so that a scan does not add the class again.
            remaining_keys: dict[str, Node] = {}
            if bean.factory and bean.factory.kind == "class":
                remaining_keys["class"] = from_python(bean.factory.name, bean.where)
            section.put(bean_id, mapping_of({**remaining_keys, "when": UNREGISTERED}, bean.where))
            self._switch_to(section, self._reloader.blueprint.sources.files.report.for_recheck())

    def _switch_to(self, section: MappingNode, report: Report) -> None:
        """Plan the app with this `beans` section and switch to it, or raise `ManifestError`."""
        old = self._reloader.blueprint
        new = make_blueprint(old.sources, old.services, self._clock.now(), report, section, old.plugins)
        with self._updater.switching_to(self._updater.state_for_plan(new.plan, new.values)):
            self._beans_section = section
            self._reloader.blueprint = new
            self._apply_blueprint(new)


def _option_node(key: str, value: Any, where: Location) -> Node:
    """Convert a keyword argument of `register` to the node that the manifest would have for it."""
    if key == "value":
        return _argument_node(value, where)
    if key in ("args", "attributes") and isinstance(value, Mapping):
        return mapping_of({name: _argument_node(item, where) for name, item in value.items()}, where)
    if key == "args" and isinstance(value, (list, tuple)):
        return SequenceNode([_argument_node(item, where) for item in value], where)
    if isinstance(value, (tuple, set, frozenset)):
        return from_python(list(value), where)
    return from_python(value, where)


def _argument_node(value: object, where: Location) -> Node:
    """Convert an argument to a node. A list or dict with no directive such as `ref` is passed as it is."""
    node = from_python(value, where)
    if isinstance(node, (SequenceNode, MappingNode)) and not has_directive(node):
        return ObjectNode(value, where)
    return node
