"""Reloads a running app: reads its files again, checks them in full, and switches to the new values."""

from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from scoutdi.beans.container.bean_notes import failed_bean
from scoutdi.beans.container.stop_gate import StoppedMeanwhileError
from scoutdi.beans.container.updates import ContainerUpdater
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.explicit_args import evaluate_placeholders
from scoutdi.concurrency.clock import Clock
from scoutdi.config.config import Config, changing_to
from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.fixed_config import keys_read_without_app
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import ConfigChanged, ReloadFailed, TextsChanged
from scoutdi.loading.blueprint import Blueprint, make_blueprint, placeholder_values
from scoutdi.loading.code_checks import check_keys_in_source
from scoutdi.loading.jobs import read_specs
from scoutdi.loading.sources import LoadedSources, read_sources
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.reload.open_files import OpenFiles
from scoutdi.reload.saving import wait_until_saved
from scoutdi.reload.watched_files import FileStamp, WatchedFiles
from scoutdi.reload.watcher import FileWatcher
from scoutdi.texts.texts import ManagedTexts
from scoutdi.values.convert import text_of
from scoutdi.values.nodes import Node, ObjectNode, ScalarNode, SequenceNode, leaves, to_python
from scoutdi.values.placeholders import PlaceholderError

_MAX_LOGGED_VALUE_LENGTH = 200
_MAX_REREADS = 3  # Files that are rewritten without a pause must still be applied.
_NOT_APPLIED = "The edit was not applied, and the app goes on as it was:\n%s"

_log = get_logger("scoutdi.reload")


class _StillWrittenError(Exception):
    """What was read may be incomplete."""


class Reloader:
    """Holds the app's current blueprint, and replaces it at each successful reload.

    `on_new_blueprint` is called with each new blueprint, and `fire` with each event that a reload causes.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        updater: ContainerUpdater,
        config: Config,
        texts: ManagedTexts,
        clock: Clock,
        on_new_blueprint: Callable[[Blueprint], None],
        fire: Callable[[object], None],
    ) -> None:
        self.blueprint = blueprint
        self.watched_files = WatchedFiles(blueprint.sources.files)
        # If set, it handles a structural change. It may raise `ManifestError` if the new manifest is invalid.
        self.restart: Callable[[FileTracker], None] | None = None
        self._updater = updater
        self._gate = updater.container.gate
        self._config = config
        self._texts = texts
        self._clock = clock
        self._on_new_blueprint = on_new_blueprint
        self._fire = fire
        self._last_good_files = blueprint.sources.files

    def reload(self, check_read: Callable[[FileTracker], None] | None = None) -> None:
        """Reload and fire the events. An invalid edit changes nothing, and raises `ManifestError`.

        `check_read` is called once the files are read, and may raise `_StillWrittenError`.
        """
        files = FileTracker(Report(self._last_good_files.report.secrets))
        with self._gate.passing("A reload"):
            try:
                with self._updater.lock:
                    try:
                        events = self._reload(files, check_read)
                        self._last_good_files = files
                    finally:
                        self.watched_files = WatchedFiles(self._last_good_files, files)
            except ManifestError as error:
                self._fire(ReloadFailed(error.problems))
                raise
            for event in events:
                self._fire(event)

    def reload_and_log(self, watcher: FileWatcher | None = None) -> None:
        """Wait until the files seem completely written, reload, and log a failure instead of raising it.

        The wait ends without a reload if the app stops, or the `watcher` that has noticed the edit does.
        """
        stops = self._gate.stops

        def is_stopped() -> bool:
            return self._gate.stops != stops or (watcher is not None and watcher.is_stopped)

        try:
            self._reload_once_saved(watcher.open_files if watcher else OpenFiles(), is_stopped)
        except ManifestError as error:
            _log.error(_NOT_APPLIED, error)
        except Exception:
            _log.exception("Reloading failed")

    def report_failed_edit(self, error: ManifestError) -> None:
        """Report an edit that another process has found invalid, like one that a reload has refused."""
        _log.error(_NOT_APPLIED, error)
        self._fire(ReloadFailed(error.problems))

    def _reload_once_saved(self, open_files: OpenFiles, is_stopped: Callable[[], bool]) -> None:
        """Wait for the writing to end, and reload. Begin again if it turns out to have gone on."""
        for rereads_left in range(_MAX_REREADS, -1, -1):
            watched_files = self.watched_files
            if (stamps := wait_until_saved(watched_files, open_files, is_stopped)) is None:
                return
            check_read = partial(_require_saved, watched_files, stamps, open_files)
            with suppress(_StillWrittenError):
                self.reload(check_read if rereads_left else None)
                return

    def _reload(self, files: FileTracker, check_read: Callable[[FileTracker], None] | None) -> list[object]:
        """Read, check and apply the files, and return the events to fire.

        A structural change goes to `restart` if that is set. Otherwise the change is checked, the new values
        are applied to the running structure, and the log asks for a restart.
        """
        old = self.blueprint
        report = files.report
        now = self._clock.now()
        catalog = old.sources.catalog
        sources = read_sources(old.sources.options, files, reused_catalog=None if catalog.watch else catalog)
        if check_read:
            check_read(files)
        # A property's type may be in a module that has been edited since this process imported it.
        if (
            self.restart
            and report.error_count
            and "import-failed" in {each.code for each in report.problems()}
        ):
            files.report = Report(report.secrets)
            self.restart(files)
            return []
        # A changed structure is checked in full below, unless an imported manifest could not be read.
        if report.names_may_be_missing or _structure_of(sources) == _structure_of(old.sources):
            report.raise_errors()
        if structural_change := _describe_structural_change(old, sources):
            if self.restart:
                files.report = Report(report.secrets)
                self.restart(files)
                return []
            make_blueprint(sources, old.services, now, report)
            for declaration in _retyped_models(old, sources):
                message = f"property '{declaration.key}' has another type, and the running app may use it"
                report.error("needs-restart", declaration.where, message, "restart the app")
            report.raise_errors()
            self._report_removed_properties(sources, report)
        # The running structure stays, so problems must quote the source lines that it was read from.
        structure_files = {leaf.where.file for leaf in leaves(old.sources.manifest.root)}
        report.copy_sources_from(old.sources.files.report, only=structure_files)
        placeholders = placeholder_values(old.plan, old.jobs, old.main, old.plugin_calls)
        values = evaluate_placeholders(placeholders, sources.reader())
        specs = read_specs(old.jobs, old.settings, sources.reader(), now, sources.snapshot)
        if specs:
            from scoutdi.loading.job_checks import check_runs

            check_runs(old.jobs, specs, old.plan, now, report)
        report.raise_errors()
        check_keys_in_source(sources, old.plan, old.jobs, old.main, report)
        sources = replace(sources, manifest=old.sources.manifest)
        events = self._swap(
            replace(old, sources=sources, values=values, specs=specs, warnings=report.problems())
        )
        for warning in set(self.blueprint.warnings).difference(old.warnings):
            _log.warning("%s", warning)
        if structural_change:
            _log.warning("Restart the app to apply the change to %s", structural_change)
        return events

    def _swap(self, new: Blueprint) -> list[object]:
        """Switch the config, beans, texts and jobs to the new blueprint, and return the events to fire.

        If a bean cannot be refreshed, nothing changes and `ManifestError` is raised.
        """
        old_sources = self.blueprint.sources
        snapshot = new.sources.snapshot
        state, stale = self._updater.state_for_values(new.values)
        with ExitStack() as old_beans_cleanup:
            try:
                with changing_to(self._config, snapshot):
                    refreshed = old_beans_cleanup.enter_context(self._updater.switching_to(state))
            except Exception as error:
                _report_failed_refresh(error, state.plan.beans.values(), new.sources.files.report)
                refreshed = []
            new.sources.files.report.raise_errors()
            self._texts.switch_to(new.sources.catalog)
            self.blueprint = new
            self._on_new_blueprint(new)
        changed_keys = snapshot.changed_since(old_sources.snapshot)
        for key in changed_keys:
            _log.info(
                "Property '%s' is now %s",
                key,
                repr(text_of(snapshot.display_value(key))[:_MAX_LOGGED_VALUE_LENGTH]),
            )
        if refreshed:
            _log.info("Rebuilt bean %s", quoted(bean.id for bean in refreshed))
        for bean in stale:
            _log.warning("Bean %s still holds an old value; give it 'refresh: true', or restart", bean)
        if fixed_keys := keys_read_without_app(new.sources.options.path).intersection(changed_keys):
            message = "Code that read %s from load_config keeps the old value; use app.config, or restart"
            _log.warning(message, quoted(sorted(fixed_keys)))
        events: list[object] = [ConfigChanged(frozenset(changed_keys))] if changed_keys else []
        if new.sources.catalog != old_sources.catalog:
            _log.info("The texts have changed")
            events.append(TextsChanged())
        return events

    def _report_removed_properties(self, sources: LoadedSources, report: Report) -> None:
        """Report each property that is gone, since the structure that keeps running may still use it."""
        for key in self.blueprint.sources.snapshot.keys() - sources.snapshot.keys():
            where = Location(str(sources.manifest.path), 1)
            report.error(
                "needs-restart",
                where,
                f"property '{key}' is gone, and the running app may use it",
                "restart the app",
            )


def _require_saved(
    watched_files: WatchedFiles, stamps: list[FileStamp | None], open_files: OpenFiles, files: FileTracker
) -> None:
    """Raise if a watched file has changed since `stamps`, or if a newly named one is being written."""
    new_paths = (path for path in files.contents if path not in watched_files)
    if watched_files.stamps() != stamps or any(map(open_files.has_writer, new_paths)):
        raise _StillWrittenError


def _report_failed_refresh(error: Exception, beans: Collection[BeanDefinition], report: Report) -> None:
    bean = failed_bean(error, beans) or next(bean for bean in beans if bean.refresh)
    if isinstance(error, StoppedMeanwhileError):
        message = "the app stopped before its beans were rebuilt with the new values"
        report.error("refresh-failed", bean.where, message, "reload again, or load the app anew")
        return
    message = f"bean '{bean.id}' could not be rebuilt with the new values: {describe_error(error)}"
    report.error("refresh-failed", bean.where, message, "correct the values; the old bean and values stay")


def _describe_structural_change(old: Blueprint, sources: LoadedSources) -> str:
    """Describe the change that only a restart can apply, or return "" if there is none."""
    removed_declarations = (
        old.sources.snapshot.declarations.by_key.keys() - sources.snapshot.declarations.by_key
    )
    if _structure_of(sources) != _structure_of(old.sources) or removed_declarations:
        return "the manifest's structure"
    if retyped := _retyped_models(old, sources):
        return f"the type of property '{retyped[0].key}'"
    with suppress(PlaceholderError):
        if names := old.structural_reads.changed(sources.snapshot.variables):
            return f"{quoted(names)}, on which the app's structure depends"
    return ""


def _retyped_models(old: Blueprint, sources: LoadedSources) -> list[PropertyDeclaration]:
    """Return the properties that the running app injects as a model, and that have another type now."""
    beans = old.plan.index.properties.by_key
    declarations = (each for each in sources.snapshot.declarations if each.key in beans)
    return [each for each in declarations if each.item not in (beans[each.key].type, None)]


def _structure_of(sources: LoadedSources) -> object:
    """Return the manifest without its reloadable sections, in a form that can be compared."""
    sections = sources.manifest.root.entries
    return {name: _comparable(node) for name, node in sections.items() if name not in ("config", "texts")}


def _comparable(node: Node) -> object:
    """Convert a node to plain data without its location, so that comments and layout do not count."""
    if isinstance(node, ScalarNode):
        return node.text, type(to_python(node))
    if isinstance(node, ObjectNode):
        return node.value if isinstance(node.value, (int, float, type, type(None))) else type(node.value)
    if isinstance(node, SequenceNode):
        return [_comparable(item) for item in node.items]
    return [(key, _comparable(child)) for key, child in node.entries.items()]
