"""Checks the dependency graph for cycles and scope mismatches, and decides where proxies are injected."""

from collections import deque
from collections.abc import Iterator, Mapping

from scoutdi.beans.arguments import BeanRef
from scoutdi.beans.definitions import SHORT_SCOPES, BeanDefinition
from scoutdi.diagnostics.report import Report

# The beans of a wider scope live longer.
_SCOPE_WIDTHS = {"application": 3, "request": 1, "transaction": 0}
_KEYED_SCOPE_WIDTH = 2


def outlives(dependent_scope: str, dependency_scope: str) -> bool:
    """Return whether a bean of the first scope may live longer than a bean of the second."""
    if (dependent_scope, dependency_scope) == ("session", "conversation"):
        return True
    return _SCOPE_WIDTHS.get(dependent_scope, _KEYED_SCOPE_WIDTH) > _SCOPE_WIDTHS.get(
        dependency_scope, _KEYED_SCOPE_WIDTH
    )


class DependencyGraph:
    """The dependencies between beans. `Lazy` and proxies are not edges, because they hold no instance."""

    def __init__(self, beans: Mapping[str, BeanDefinition], report: Report) -> None:
        self._beans = beans
        self._report = report
        # For a transient bean's id: each scope that the bean reaches, with the first edge of a path there.
        self._reached_scopes: dict[str, dict[str, BeanRef]] = {}

    def check(self) -> None:
        """Assign the proxies, and then report cycles and beans that would outlive a dependency."""
        has_proxies = any(bean.proxy for bean in self._beans.values())
        if has_proxies:
            self._assign_proxies()
        for component in self._components():
            bean = component[0]
            if len(component) > 1 or any(ref.id == bean.id for ref in self._edges(bean)):
                self._report_cycle(component)
            else:
                self._check_scopes(bean)

    def path_to_scope(self, ref: BeanRef, scope: str) -> list[BeanDefinition]:
        """Return the beans that lead from `ref`, through transient beans, to a bean of `scope`."""
        path = [self._beans[ref.id]]
        while path[-1].scope == "transient":
            path.append(self._beans[self._reached_scopes[path[-1].id][scope].id])
        return path

    def scopes_reached(self, ref: BeanRef) -> list[str]:
        """Return the scope of the bean, or for a transient bean the scopes that its dependencies reach."""
        bean = self._beans[ref.id]
        return list(self._reached_scopes.get(bean.id, ())) if bean.scope == "transient" else [bean.scope]

    def _edges(self, bean: BeanDefinition) -> list[BeanRef]:
        return [*bean.direct_refs(), *bean.needs]

    def _assign_proxies(self) -> None:
        """Mark the references to `proxy: true` beans that need a proxy: across scopes, or inside a cycle."""
        for bean in self._beans.values():
            for ref in bean.dependencies.refs:
                dependency = self._beans[ref.id]
                if (
                    dependency.proxy
                    and ref.gives != "attribute"
                    and dependency is not bean.wraps
                    and dependency.scope not in ("transient", "application", bean.scope)
                ):
                    # A transient bean may be kept for any length of time.
                    ref.is_proxy = bean.scope == "transient" or not outlives(dependency.scope, bean.scope)
        for component in list(self._components()):
            ids = {bean.id for bean in component}
            for bean in component:
                for ref in bean.dependencies.refs:
                    dependency = self._beans[ref.id]
                    if ref.id in ids and ref.gives != "attribute":
                        ref.is_proxy |= dependency.proxy and dependency is not bean.wraps

    def _check_scopes(self, bean: BeanDefinition) -> None:
        """Report each dependency that the bean would outlive. Its dependencies must have been checked first.

        This also passes up from the dependencies what they mean for the bean, such as `creates_async`.
        """
        for ref in self._edges(bean):
            dependency = self._beans[ref.id]
            bean.creates_async |= dependency.creates_async and dependency.scope != "application"
            bean.may_wait |= dependency.may_wait and dependency.scope != "application"
            bean.has_transient_cleanup |= dependency.scope == "transient" and (
                dependency.has_cleanup or dependency.has_transient_cleanup
            )
            if dependency.scope == "transient" or dependency.scope in SHORT_SCOPES:
                bean.depth = max(bean.depth, dependency.depth + 1)
            for scope in self.scopes_reached(ref):
                if bean.scope == "transient":
                    self._reached_scopes.setdefault(bean.id, {}).setdefault(scope, ref)
                elif outlives(bean.scope, scope):
                    self._report_scope_mismatch(bean, ref, scope)

    def _report_scope_mismatch(self, bean: BeanDefinition, ref: BeanRef, scope: str) -> None:
        path = self.path_to_scope(ref, scope)
        narrower = path[-1]
        message = f"{bean.scope} bean '{bean.id}' would outlive {scope} bean {narrower}"
        if len(path) > 1:
            message += f" ({' -> '.join(step.id for step in [bean, *path])})"
        hint = f"set 'proxy: true' on '{narrower.id}', ask for it as Lazy[...], or narrow this scope"
        if ref.gives == "attribute":
            hint = "an attribute is read only once; ask for it as Lazy[...], or narrow this scope"
        cause = ("scope", narrower.id, ref.gives)
        self._report.error(
            "scope-mismatch", ref.where, message, hint, follows=narrower.keys.has_errors, cause=cause
        )

    def _report_cycle(self, component: list[BeanDefinition]) -> None:
        """Report the shortest cycle through the component's first declared bean, by breadth-first search."""
        start = min(component, key=lambda bean: bean.position)
        members = {bean.id for bean in component}
        came_from: dict[str, tuple[BeanDefinition, BeanRef]] = {}
        queue = deque([start])
        while start.id not in came_from:
            bean = queue.popleft()
            for ref in self._edges(bean):
                if ref.id in members and ref.id not in came_from:
                    came_from[ref.id] = bean, ref
                    queue.append(self._beans[ref.id])
        # Walk the cycle backwards, so that `ref` ends as the one that leaves `start`.
        bean, ref = came_from[start.id]
        ids = [start.id, bean.id]
        while bean is not start:
            bean, ref = came_from[bean.id]
            ids.append(bean.id)
        message = f"these beans need each other: {' -> '.join(reversed(ids))}"
        hint = "let one of them ask for the next as Lazy[...], or give one 'proxy: true'"
        if ref.gives == "attribute":
            hint = "let one of them ask for the next as Lazy[...]"
        # A decorator whose bean has failed finds only itself.
        follows = len(component) == 1 and "decorates" in start.keys and self._report.error_count > 0
        self._report.error("cycle", ref.where, message, hint, follows=follows)

    def _components(self) -> Iterator[list[BeanDefinition]]:
        """Yield the strongly connected components, dependencies first, with Tarjan's algorithm.

        It uses no recursion, so that a long chain of beans cannot overflow the stack.
        """
        index: dict[str, int] = {}
        lowlink: dict[str, int] = {}
        unassigned: dict[str, None] = {}
        for root in self._beans:
            if root in index:
                continue
            stack = [(root, iter(self._edges(self._beans[root])))]
            while stack:
                bean_id, edges = stack[-1]
                if bean_id not in index:
                    index[bean_id] = lowlink[bean_id] = len(index)
                    unassigned[bean_id] = None
                for ref in edges:
                    if ref.id not in index:
                        stack.append((ref.id, iter(self._edges(self._beans[ref.id]))))
                        break
                    if ref.id in unassigned:
                        lowlink[bean_id] = min(lowlink[bean_id], index[ref.id])
                else:
                    stack.pop()
                    if stack:
                        parent_id = stack[-1][0]
                        lowlink[parent_id] = min(lowlink[parent_id], lowlink[bean_id])
                    if lowlink[bean_id] == index[bean_id]:
                        component = [unassigned.popitem()[0]]
                        while component[-1] != bean_id:
                            component.append(unassigned.popitem()[0])
                        yield [self._beans[member_id] for member_id in component]
