"""`load_config`, which reads an app's properties and imports none of its beans."""

import importlib.util
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from scoutdi.config.config import Config
from scoutdi.config.fixed_config import FixedConfig
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.blueprint import load_options
from scoutdi.loading.running_load import inherit, loading, running_load
from scoutdi.loading.sources import read_manifest_and_config
from scoutdi.manifest.file_tracker import FileTracker, real_path
from scoutdi.values.importing import Importer

_log = get_logger("scoutdi")


def load_config(
    path: str | os.PathLike[str] = "app.yaml",
    profiles: Sequence[str] | None = None,
    values: Mapping[str, object] | None = None,
    env: Mapping[str, str] | None = None,
) -> Config:
    """Read and check an app's properties, without importing any bean.

    Use it where there is no app: in a module-level `settings`, Alembic's `env.py` or Django's settings. Only
    the properties' types and the manifest's extensions are imported. Warnings go to the log.

    If a load of the same manifest is importing the calling module, each of `profiles`, `values` and `env`
    that is left out is that of the load, so that both see the same values.

    Example:
        ```python
        settings = scoutdi.load_config("app.yaml")
        ```

    Args:
        path: The manifest file, or a folder that contains `app.yaml`.
        profiles: The profiles to apply, in order. If none are given, those in the environment variable
            `SCOUTDI_PROFILES` apply.
        values: Property values, by key, that win over every other config source.
        env: A mapping to use instead of the process's environment variables.

    Returns:
        The values as they are at the time of the call. They do not follow an app's reloads.

    Raises:
        ManifestError: The manifest or its config has errors. This one exception lists every problem.
    """
    options = load_options(path, profiles, values, env, dev=False, called="load_config()")
    outer = running_load(options.path)
    if outer is not None:
        options = inherit(options, outer, profiles=profiles is None, values=values is None, env=env is None)
    files = FileTracker(Report())
    with loading(options):
        _, snapshot = read_manifest_and_config(options, files, _ConfigImporter(), imports_beans=False)
    files.report.raise_errors()
    if outer is None:  # Otherwise that load reports them.
        for warning in files.report.problems():
            _log.warning("%s", warning)
    return FixedConfig(snapshot, options.path)


class _ConfigImporter(Importer):
    """An importer that runs as little of the app's code as it can."""

    def module(self, name: str) -> ModuleType:
        """Import a module, but do not run the main script again if it is that module."""
        if name not in sys.modules and _is_main_script(name):
            return sys.modules["__main__"]
        return super().module(name)

    def locate(self, name: str) -> ModuleType:
        """Find a package without running it, since it may hold beans."""
        with suppress(Exception):  # `module` words the failure.
            spec = None if name in sys.modules else importlib.util.find_spec(name)
            if spec is not None and spec.submodule_search_locations:
                return importlib.util.module_from_spec(spec)
        return self.module(name)


def _is_main_script(name: str) -> bool:
    main = sys.modules.get("__main__")
    if (main_spec := getattr(main, "__spec__", None)) is not None:  # Started with `python -m`.
        return bool(main_spec.name == name)
    file = getattr(main, "__file__", None)
    if file is None or Path(file).stem != name:
        return False
    spec = PathFinder.find_spec(name)
    return spec is not None and real_path(Path(spec.origin or "")) == real_path(Path(file))
