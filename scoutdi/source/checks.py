"""Runs the checks of the app's Python source. All that they find are warnings."""

import sys
from collections.abc import Iterator, Sequence
from functools import cache
from types import FunctionType
from typing import Any

from scoutdi.beans.arguments import BeanRef, InjectedCall
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.constructors import find_silent_fault
from scoutdi.beans.planning.method_shapes import check_shape
from scoutdi.beans.planning.plan import Plan
from scoutdi.config.loader import ExternalValues
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.manifest import Manifest
from scoutdi.source.inactive import InactiveParts
from scoutdi.source.inference import Inference, LibraryName, OwnFunction, OwnModule
from scoutdi.source.key_checks import KeyChecker, slip_of
from scoutdi.source.key_uses import KeyUse, key_uses
from scoutdi.source.outline import CodeScope, Outline
from scoutdi.source.own_files import OwnFiles
from scoutdi.source.returns import check_factory, check_interceptors
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.texts import TextProvider
from scoutdi.values.annotations import module_namespace
from scoutdi.values.code_names import DOTTED_NAME, REFERENCE
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import ScalarNode, leaves

_PLAIN_DECORATORS = {"dataclass", "final"}


class SourceChecker:
    """Checks the modules that the manifest names, and the app's own modules that those import."""

    def __init__(self, manifest: Manifest, plan: Plan, calls: Sequence[InjectedCall], report: Report) -> None:
        self._manifest = manifest
        self._plan = plan
        self._calls = [*calls, *(observer.call for observer in plan.observers)]
        self._report = report
        self._beans = [bean for bean in plan.beans.values() if bean.factory and not bean.built_in]
        self._files = OwnFiles(manifest, report)
        self._outlines = self._files.reachable_from(self._named_files())

    def check_beans(self) -> None:
        """Check the factories, interceptors and constructors."""
        injected = {ref.id for ref in self._refs()}
        set_elsewhere = {name for outline in self._outlines for name in outline.foreign_attributes}
        seen: set[Any] = set()
        for bean in self._beans:
            assert bean.factory
            check_interceptors(bean, self._plan, self._files, self._report)
            if id(bean.factory.target) in seen:
                continue
            seen.add(id(bean.factory.target))
            check_factory(bean, self._plan, bean.id in injected, self._files, self._report)
            if cls := origin_class(bean.factory.target):
                known = {*set_elsewhere, *bean.attributes} if bean.attributes else set_elsewhere
                self._check_constructor(cls, known, has_prefix="config_prefix" in bean.keys)
                self._check_methods(cls, bean.where)
        for event in {observer.event for observer in self._plan.observers}:
            if not type.__subclasses__(event):
                self._check_constructor(event, set_elsewhere)

    def _check_methods(self, cls: type, where: Location) -> None:
        """Warn of each method that uses `self` without taking it."""
        for base in filter(self._files.definition, cls.__mro__):
            for name, member in vars(base).items():
                if (
                    isinstance(member, FunctionType)
                    and "self" in member.__code__.co_names
                    and name != "__init__"
                ):
                    check_shape(cls, name, where, self._report, may_yield=True)

    def _check_constructor(self, cls: type, set_elsewhere: set[str], has_prefix: bool = False) -> None:
        scope = self._files.definition(cls)
        if scope is None or scope.decorators - _PLAIN_DECORATORS:  # Any other may set the fields.
            return
        fault = find_silent_fault(cls, set_elsewhere, has_prefix)
        if fault and (where := self._files.find_definition(fault.culprit)):
            self._report.warning("missing-constructor", where, fault.message, fault.hint, cause=fault.culprit)

    def check_keys(self, snapshot: ConfigSnapshot, catalog: Catalog, external: ExternalValues) -> None:
        """Check the literal keys and names, which a reload may change."""
        inference = Inference(self._files, self._manifest.path)
        uses = [use for outline in self._outlines for use in key_uses(outline, inference)]
        inactive = InactiveParts(self._manifest, snapshot, external)
        checker = KeyChecker(self._files, self._outlines, inactive, self._report)
        if self._report.error_count:
            uses = self._independent_uses(uses, snapshot, catalog)
        checker.check_names(uses, self._plan.index, self._manifest.root)
        checker.check_properties(uses, snapshot.declarations)
        providers = self._plan.index.candidates(DependencyKey(TextProvider))
        first_provider = min((bean.order for bean in providers), default=None)
        checker.check_texts(
            uses, catalog, first_provider, cache(lambda: self._may_have_provider(inactive, inference))
        )

    def _independent_uses(
        self, uses: list[KeyUse], snapshot: ConfigSnapshot, catalog: Catalog
    ) -> list[KeyUse]:
        """Return the uses whose mistake no error explains, as a forgotten import would a missing key."""
        texts = catalog.all_keys()
        # A faulty bean may have been meant to declare a property.
        properties = () if any(self._manifest.prefixed_entries()) else snapshot.declarations.by_name
        return [
            use
            for use in uses
            if use.kind == "guard"
            or (use.kind == "text" and (use.key in texts or slip_of(use.key, texts)))
            or (use.kind == "property" and slip_of(use.key, properties))
        ]

    def _named_files(self) -> Iterator[object]:
        """Yield the files of the beans' classes with their bases, and of the code that the manifest names."""
        for bean in self._beans:
            assert bean.factory
            for each in (bean.factory.target, *getattr(origin_class(bean.type), "__mro__", ())):
                yield module_namespace(each).get("__file__")
        for leaf in leaves(self._manifest.root):
            if isinstance(leaf, ScalarNode) and REFERENCE.fullmatch(leaf.text.strip()):
                yield getattr(sys.modules.get(leaf.text.strip().partition(":")[0]), "__file__", None)

    def _refs(self) -> Iterator[BeanRef]:
        for each in (
            *(bean.dependencies for bean in self._beans),
            *(call.dependencies for call in self._calls),
        ):
            yield from (*each.refs, *each.lazy_refs)

    def _may_have_provider(self, inactive: InactiveParts, inference: Inference) -> bool:
        """Return whether a `TextProvider` may come with a profile, a condition or `app.register`."""
        classes = [scope for outline in self._outlines for scope in _classes(outline)]
        for name in inactive.bean_code_names():
            module, _, attribute = name.rpartition(":" if ":" in name else ".")
            if attribute == "TextProvider":
                return True
            if DOTTED_NAME.fullmatch(module) and (path := self._files.module_path(module)):
                match inference.attribute(OwnModule(path), attribute):
                    case CodeScope() as cls:
                        classes.append(cls)
                    case OwnFunction(function):
                        classes += _classes(function.outline)
        return any(LibraryName("scoutdi.TextProvider") in inference.ancestors(cls) for cls in classes)


def _classes(outline: Outline) -> list[CodeScope]:
    return [scope for scopes in outline.definitions.values() for scope in scopes if scope.is_class]
