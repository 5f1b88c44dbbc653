"""Finds and reads the files of one bundle."""

from functools import partial
from pathlib import Path

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, resolve_path
from scoutdi.texts import locales
from scoutdi.texts.formats import TextFormat
from scoutdi.texts.text_files import TextFile, parse_text_file
from scoutdi.values.nodes import ScalarNode

FILE_EXTENSIONS = (".properties", ".yaml", ".yml")


class BundleFiles:
    """A bundle while it is loaded and checked.

    Attributes:
        base: The path of the files, without the locale and the file extension.
        named_at: Where the manifest names the bundle.
        files: The files by locale. The base file has the locale "".
        shared: The files that belong to a bundle with a longer name, as `Texts_ui.yaml` may.
    """

    def __init__(self, base: Path, named_at: Location, text_format: TextFormat) -> None:
        self.base = base
        self.named_at = named_at
        self.format = text_format
        self.files: dict[str, TextFile] = {}
        self.shared: set[Path] = set()


def read_bundle_files(name: ScalarNode, text_format: TextFormat, tracker: FileTracker) -> BundleFiles:
    """Read the base file and the locales' files of the bundle that the manifest names."""
    base = resolve_path(name.where, name.text)
    bundle = BundleFiles(base, name.where, text_format)
    report = tracker.report
    paths = tracker.list_folder(base.parent, partial(is_bundle_file, base))
    for path in sorted(paths, key=lambda path: _is_optional(base, path)):
        locale = locales.normalise(_suffix(base, path))
        if other := bundle.files.get(locale):
            message = f"'{path.name}' and '{other.path.name}' hold the texts of one locale"
            spellings = {_suffix(base, each).lower().replace("-", "_") for each in (path, other.path)}
            add = report.warning if len(spellings) > 1 or _is_optional(base, path) else report.error
            add("duplicate-texts", Location(str(path), 1), message, "keep one of them")
        elif not _is_optional(base, path) or _is_readable(bundle, path, tracker):
            bundle.files[locale] = _read_file(bundle, path, tracker)
    return bundle


def is_bundle_file(base: Path, path: Path) -> bool:
    """Return whether `path` is the base file, or a locale's file, of the bundle at `base`."""
    if not path.name.startswith(base.name) or path.suffix.lower() not in FILE_EXTENSIONS:
        return False
    suffix = _suffix(base, path)
    if not path.stem.startswith(f"{base.name}_"):
        return path.stem == base.name
    return locales.is_locale(suffix) or locales.has_variant(suffix)


def _suffix(base: Path, path: Path) -> str:
    return path.stem[len(base.name) + 1 :]


def _is_optional(base: Path, path: Path) -> bool:
    """Return whether the file is a variant's, which must not stop the app: an app may not know it is read."""
    suffix = _suffix(base, path)
    return bool(suffix) and not locales.is_locale(suffix)


def _read_file(bundle: BundleFiles, path: Path, tracker: FileTracker) -> TextFile:
    locale = locales.normalise(_suffix(bundle.base, path))
    file = parse_text_file(path, locale, tracker.read(path, bundle.named_at), tracker.report)
    bundle.format.check(file)
    return file


def _is_readable(bundle: BundleFiles, path: Path, tracker: FileTracker) -> bool:
    """Read a file on trial, and report its first error as a warning."""
    trial = FileTracker(Report(tracker.report.secrets))
    _read_file(bundle, path, trial)
    tracker.contents |= trial.contents
    tracker.report.copy_sources_from(trial.report)
    error = next((problem for problem in trial.report.problems() if problem.severity == "error"), None)
    if error:
        where = Location(
            str(path), error.line if error.file.endswith(path.name) and error.line else 1, error.column or 1
        )
        tracker.report.warning(error.code, where, f"{error.message}, so the file is not used", error.hint)
    return error is None
