"""Runs the plugins whose keys a manifest has: `configure` before the planning, and `check` after it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from inspect import iscoroutinefunction

from scoutdi.beans.index import BeanIndex
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import InvalidTypeError, InvalidValueError, ManifestError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.spec import JobSpec
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.plugin_registry import installed_plugins, load_plugin
from scoutdi.manifest.plugin_schemas import report_missing_keys, section_schema
from scoutdi.manifest.schema_shapes import SETTINGS_SECTIONS, built_in_plugins
from scoutdi.sections.additions import Additions
from scoutdi.sections.app_plan import AppPlan, PlannedJob
from scoutdi.sections.plugin import Plugin
from scoutdi.sections.section import Section
from scoutdi.values.nodes import MappingNode

_log = get_logger("scoutdi")


class ConfiguredPlugins:
    """The plugins of one load. They are configured once, and check each plan that the app gets.

    Attributes:
        by_key: The plugin of each section, in the manifest's order.
        additions: What they have added.
    """

    def __init__(self, keys: Sequence[str], conditions: Conditions, dev: bool, is_thorough: bool) -> None:
        self.by_key: dict[str, Plugin] = {}
        self.additions = Additions(conditions, dev)
        root, report = conditions.manifest.root, conditions.reader.report
        self._top = Section("", root, root.where, self.additions)
        installed = None
        for key in keys:
            errors_before, places_before = report.error_count, set(self.additions.places)
            with self._reporting_failure(key):
                if is_thorough or key not in built_in_plugins():
                    installed = installed or installed_plugins()
                plugin = _new_plugin(key, load_plugin(key, installed))
                report_missing_keys(key, root, report)
                plugin.configure(self._top.section(key))
                self.by_key[key] = plugin
            if report.error_count > errors_before or root.mapping(key).has_errors:
                if key not in SETTINGS_SECTIONS:  # It might have added the missing ones.
                    report.hidden_codes.update(("missing-bean", "unknown-bean"))
                report.mute(self.additions.places - places_before)  # What it did add lacks some values.
        self.additions.is_complete = True

    def use(self, conditions: Conditions) -> None:
        """Report to `conditions` from now on, and tell its reader which properties the sections have read."""
        earlier = self.additions.conditions.reader
        conditions.reader.used |= earlier.used
        conditions.reader.used_at |= earlier.used_at
        self.additions.conditions = conditions

    def check(self, index: BeanIndex, entries: MappingNode, specs: dict[str, JobSpec]) -> None:
        """Run each plugin's check. `entries` is the `jobs` section, with the plugins' jobs."""
        section = Section("jobs", entries, entries.where, self.additions)
        jobs = [PlannedJob(section.section(name), spec) for name, spec in specs.items()]
        for key, plugin in self.by_key.items():
            with self._reporting_failure(key):
                plugin.check(self._top.section(key), AppPlan(index, jobs))

    @contextmanager
    def _reporting_failure(self, key: str) -> Iterator[None]:
        try:
            yield
        except ManifestError:  # An imported module has read the manifest, and this has its problems.
            raise
        except (Exception, SystemExit) as error:
            _log.debug("The plugin '%s' failed", key, exc_info=error)
            hint = "check the section's values; if they are right, the plugin has a fault"
            if isinstance(error, ModuleNotFoundError):
                hint = f"install the package that has the module '{error.name}'"
            message = f"the plugin '{key}' failed with {describe_error(error)}"
            if isinstance(error, InvalidValueError | InvalidTypeError):
                message, hint = f"the plugin '{key}' cannot be used: {error}", "mend or uninstall the plugin"
            self._top.section(key).error(None, "plugin-failed", message, hint)


def _new_plugin(key: str, cls: object) -> Plugin:
    if not (isinstance(cls, type) and issubclass(cls, Plugin)):
        raise InvalidTypeError("its entry point does not name a subclass of scoutdi.plugins.Plugin")
    for name in ("configure", "check"):
        if iscoroutinefunction(getattr(cls, name)):
            raise InvalidTypeError(f"its method '{name}' is async, and a load awaits nothing")
    if key not in built_in_plugins():
        section_schema(key, cls)  # It raises for a faulty schema, which the validation has passed over.
    return cls()
