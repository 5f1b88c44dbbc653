"""Checks of the whole dependency graph: cycles, and scopes that outlive what they hold."""

from collections import deque
from collections.abc import Iterator, Mapping

from scoutdi.beans.definitions import BeanDefinition, BeanRef
from scoutdi.diagnostics.report import Report

_WIDTHS = {"application": 3, "request": 1, "transaction": 0}
_KEYED_WIDTH = 2


def outlives(holder: str, held: str) -> bool:
    if (holder, held) == ("session", "conversation"):
        return True
    return _WIDTHS.get(holder, _KEYED_WIDTH) > _WIDTHS.get(held, _KEYED_WIDTH)


class DependencyGraph:
    def __init__(self, beans: Mapping[str, BeanDefinition], report: Report) -> None:
        self._beans = beans
        self._report = report
        # For a transient: each scope that it reaches, with the first step of a way there.
        self._reach: dict[str, dict[str, BeanRef]] = {}

    def check(self) -> None:
        proxied = any(bean.proxy for bean in self._beans.values())
        if proxied:
            self._assign_proxies()
        for group in self._groups():
            bean = group[0]
            if len(group) > 1 or any(ref.id == bean.id for ref in self._edges(bean)):
                self._report_cycle(group)
            else:
                self._check_scopes(bean)

    def way_to(self, ref: BeanRef, scope: str) -> list[BeanDefinition]:
        """The beans from `ref` through transients to one of `scope`."""
        way = [self._beans[ref.id]]
        while way[-1].scope == "transient":
            way.append(self._beans[self._reach[way[-1].id][scope].id])
        return way

    def scopes_behind(self, ref: BeanRef) -> list[str]:
        bean = self._beans[ref.id]
        return list(self._reach.get(bean.id, ())) if bean.scope == "transient" else [bean.scope]

    def _edges(self, bean: BeanDefinition) -> list[BeanRef]:
        return [*bean.direct_refs(), *bean.needs]

    def _assign_proxies(self) -> None:
        for bean in self._beans.values():
            for ref in bean.dependencies.refs:
                held = self._beans[ref.id]
                if (
                    held.proxy
                    and held is not bean.wraps
                    and held.scope not in ("transient", "application", bean.scope)
                ):
                    # A transient may be kept for any length of time.
                    ref.is_proxy = bean.scope == "transient" or not outlives(held.scope, bean.scope)
        for group in list(self._groups()):
            ids = {bean.id for bean in group}
            for bean in group:
                for ref in bean.dependencies.refs:
                    held = self._beans[ref.id]
                    ref.is_proxy |= ref.id in ids and held.proxy and held is not bean.wraps

    def _check_scopes(self, bean: BeanDefinition) -> None:
        for ref in self._edges(bean):
            held = self._beans[ref.id]
            bean.creates_async |= held.creates_async and held.scope != "application"
            bean.has_transient_cleanup |= held.scope == "transient" and (
                held.has_cleanup or held.has_transient_cleanup
            )
            for scope in self.scopes_behind(ref):
                if bean.scope == "transient":
                    self._reach.setdefault(bean.id, {}).setdefault(scope, ref)
                elif outlives(bean.scope, scope):
                    way = self.way_to(ref, scope)
                    path = f" ({' -> '.join(each.id for each in [bean, *way])})" * (len(way) > 1)
                    message = f"{bean.scope} bean '{bean.id}' would outlive {scope} bean {way[-1]}{path}"
                    hint = (
                        f"set 'proxy: true' on '{way[-1].id}', ask for it as Lazy[...], or narrow this scope"
                    )
                    self._report.error("scope-mismatch", ref.where, message, hint)

    def _report_cycle(self, group: list[BeanDefinition]) -> None:
        start, members = min(group, key=lambda bean: bean.position), {bean.id for bean in group}
        came_from: dict[str, tuple[BeanDefinition, BeanRef]] = {}
        queue = deque([start])
        while start.id not in came_from:
            bean = queue.popleft()
            for ref in self._edges(bean):
                if ref.id in members and ref.id not in came_from:
                    came_from[ref.id] = bean, ref
                    queue.append(self._beans[ref.id])
        way = [came_from[start.id]]
        while way[-1][0] is not start:
            way.append(came_from[way[-1][0].id])
        message = (
            f"these beans need each other: {' -> '.join([*(bean.id for bean, _ in reversed(way)), start.id])}"
        )
        hint = "let one of them ask for the next as Lazy[...], or give one 'proxy: true'"
        self._report.error("cycle", way[-1][1].where, message, hint)

    def _groups(self) -> Iterator[list[BeanDefinition]]:
        """The strongly connected components, dependencies first: Tarjan's method, without recursion."""
        index: dict[str, int] = {}
        low: dict[str, int] = {}
        open_beans: dict[str, None] = {}
        for root in self._beans:
            stack = [] if root in index else [(root, iter(self._edges(self._beans[root])))]
            while stack:
                bean_id, edges = stack[-1]
                if bean_id not in index:
                    index[bean_id] = low[bean_id] = len(index)
                    open_beans[bean_id] = None
                for ref in edges:
                    if ref.id not in index:
                        stack.append((ref.id, iter(self._edges(self._beans[ref.id]))))
                        break
                    if ref.id in open_beans:
                        low[bean_id] = min(low[bean_id], index[ref.id])
                else:
                    stack.pop()
                    if stack:
                        low[stack[-1][0]] = min(low[stack[-1][0]], low[bean_id])
                    if low[bean_id] == index[bean_id]:
                        group = [open_beans.popitem()[0]]
                        while group[-1] != bean_id:
                            group.append(open_beans.popitem()[0])
                        yield [self._beans[each] for each in group]
