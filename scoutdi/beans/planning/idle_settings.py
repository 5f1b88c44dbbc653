"""Warns of a bean's keys that do nothing in their combination."""

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.explicit_args import has_directive
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.placeholders import has_placeholder


def warn_of_idle_keys(bean: BeanDefinition, plan: Plan, manifest: Manifest, report: Report) -> None:
    """Check the keys that the bean's own entry has, unless a profile may give them a purpose."""
    own = manifest.root.mapping("beans").mapping(bean.id)
    is_changed = any(
        bean.id in profile.mapping("beans") for _, profile in manifest.declared_profiles.mappings()
    )
    if report.error_count or is_changed or bean.wraps or bean.decorators or bean.replaces:
        return
    if bean.proxy and "proxy" in own and "scope" not in bean.keys:
        refs = (ref for each in plan.beans.values() for ref in each.dependencies.refs)
        if not any(ref.is_proxy and ref.id == bean.id for ref in refs):
            message = f"'proxy' does nothing, as '{bean.id}' is a transient bean and in no cycle"
            hint = "give it a scope, such as 'scope: request', or remove 'proxy'"
            report.warning("no-effect", own.key_location("proxy"), message, hint)
    if bean.refresh and "refresh" in own and "config_prefix" not in bean.keys:
        has_values = any(has_placeholder(node) or has_directive(node) for node in bean.keys.entries.values())
        if not has_values and not bean.dependencies.refs and not bean.dependencies.lazy_refs:
            message = f"'refresh' does nothing, as '{bean.id}' gets no property"
            hint = "pass it a property in 'args', as \"${key}\", or remove 'refresh'"
            report.warning("no-effect", own.key_location("refresh"), message, hint)
    for observer in bean.observers:
        if observer.if_exists and bean.scope == "transient" and "observes" in own:
            message = (
                f"'{observer.call.function}' is never called, as no transient bean is kept for 'if_exists'"
            )
            hint = "give the bean a scope, such as 'scope: application', or remove 'if_exists'"
            where = own.mapping("observes").mapping(observer.call.function).where
            report.warning("no-effect", where, message, hint)
