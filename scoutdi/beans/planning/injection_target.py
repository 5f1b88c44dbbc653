"""The receiver of an injection, which collects what it depends on while its arguments are planned."""

from collections import abc
from dataclasses import dataclass, field
from typing import Any

from scoutdi.beans.arguments import (
    ArgumentSource,
    BeanRef,
    Dependencies,
    LazyRef,
)
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.markers import InjectionPoint
from scoutdi.beans.signatures import Parameter
from scoutdi.diagnostics.problems import Location

ARGS_HINT = "set it in 'args'"


@dataclass(slots=True)
class InjectionTarget:
    """The receiver of an injection: a bean, job or other call whose parameters are being filled.

    Attributes:
        label: How a problem names it, such as `bean 'mailer'`.
        where: The place at which its problems are reported.
        target: The class or function that has the parameters.
        method: For a call of a bean's method, its name. `target` is the bean's type then.
        bean: The bean that is being created. None for a call, even of a bean's method.
        dependencies: Collects what it depends on.
        has_errors: Whether it has an error already. An argument that seems missing may then only be
            misspelt, so it is not reported.
        in_lazy: True while `lazy_ref` runs, so that `ref` records lazy dependencies.
        args_hint: The remedy to suggest for a parameter that cannot be autowired.
        args_form: How that remedy writes the argument, with `{name}` and `{value}`.
    """

    label: str
    where: Location
    target: Any = None
    bean: BeanDefinition | None = None
    dependencies: Dependencies = field(default_factory=Dependencies)
    has_errors: bool = False
    in_lazy: bool = False
    args_hint: str = ARGS_HINT
    args_form: str = "{{{name}: {value}}}"
    method: str | None = None

    def ref(
        self,
        bean: BeanDefinition,
        where: Location,
        parameter: str | None = None,
        dependency: DependencyKey | None = None,
    ) -> BeanRef:
        """Return a reference to `bean`, and record it in `dependencies`."""
        receiver_id = self.bean.id if self.bean else None
        hint, qualifiers = dependency or (None, ())
        point = InjectionPoint(receiver_id, self.target, parameter, hint, qualifiers)
        undecorated = bean.undecorated
        logical_id = undecorated.id if undecorated.outermost is bean else None
        ref = BeanRef(bean.id, where, point, logical_id=logical_id)
        refs = self.dependencies.lazy_refs if self.in_lazy else self.dependencies.refs
        refs.append(ref)
        return ref

    def lazy_ref(
        self, make_source: abc.Callable[[], ArgumentSource | None], parameter: Parameter | None = None
    ) -> ArgumentSource | None:
        """Wrap the result of `make_source` in a `LazyRef`, and record its references as lazy ones."""
        was_lazy = self.in_lazy
        self.in_lazy = True
        source = make_source()
        self.in_lazy = was_lazy
        if source is None:
            return None
        return LazyRef(source, parameter, self.bean.id if self.bean else None)
