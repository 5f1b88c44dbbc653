"""Reads and decodes the user's files, and tracks them for the file watcher.

The manifest, the config files and the text bundles are all read through this module.
"""

import codecs
import glob
import os
import re
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode

MAX_FILE_BYTES = 16 * 1024 * 1024
MAX_IMPORTS = 1000

_READ_MARGIN_BYTES = 64 * 1024  # A file may be longer than its reported size, as when it is growing.
_SAMPLE_BYTES = 200  # How much of a file is searched for zero bytes, which indicate a binary file.

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A decoding table. Like Windows, it reads the five bytes that the code page leaves undefined as ISO-8859-1.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# The UTF-8 forms of accented letters and of typographic punctuation.
_COMMON_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")
# Western words never have four accented letters in a row, and no text has the five unused bytes.
_NOT_WESTERN = re.compile(rb"(?!(.)\1)[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def read_bytes_or_none(path: Path) -> bytes | None:
    """Return the bytes of a file, or None if it cannot be read."""
    try:
        return _read_bytes(path)
    except (OSError, ValueError):
        return None


def _read_bytes(path: Path) -> bytes:
    """Read a regular file. Stop one byte past the size limit, so that the caller can tell it is too big."""
    # Opening a pipe would wait for a writer.
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError(0, "it is a folder" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        return file.read(min(size + _READ_MARGIN_BYTES, MAX_FILE_BYTES + 1))


def resolve_path(where: Location, name: str) -> Path:
    """Return the path for `name`, which is relative to the file that names it at `where`.

    Symbolic links stay unresolved, because they may be pointed elsewhere while the app runs.
    """
    path = Path(where.file).parent / os.path.expanduser(name)  # noqa: PTH111
    normalised = Path(os.path.normpath(path))
    # After a symbolic link to a folder, dropping `..` from the path can select a different file.
    return normalised if normalised == path or real_path(normalised) == real_path(path) else path


def real_path(path: Path) -> str:
    """Return a string that is the same for every path to one file, with symbolic links resolved."""
    try:
        return os.path.realpath(path)
    except ValueError:
        return str(path)


class FileTracker:
    """Reads the files of one load, and records what it saw so that the watcher can detect changes.

    Attributes:
        report: Collects the problems of the load.
        contents: The bytes of each file that was asked for. None if it was missing or unreadable.
        listings: For each folder listing or glob: the folder, a function that repeats it, and its result.
        manifests: Each manifest file as it is written, with the parts that are not valid.
    """

    def __init__(self, report: Report) -> None:
        self.report = report
        self.contents: dict[Path, bytes | None] = {}
        self.manifests: list[MappingNode] = []
        self.listings: list[tuple[Path, Callable[[], list[Path]], list[Path]]] = []

    def read(
        self, path: Path, named_at: Location, *, optional: bool = False, declared_encoding: str | None = None
    ) -> str | None:
        """Return the text of a file, with every line ending changed to a line feed.

        If the file cannot be read, report that and return None. A missing `optional` file is not reported.
        `named_at` is the location of the entry that names the file. A file that is not UTF-8 is read in
        its `declared_encoding`, if that fits.
        """
        self.contents[path] = None
        try:
            content = self.contents[path] = _read_bytes(path)
        except (FileNotFoundError, NotADirectoryError):
            if not optional:
                self.report_missing(path, named_at)
            return None
        except (OSError, ValueError) as error:
            message = f"cannot read '{display_path(str(path))}': {getattr(error, 'strerror', error)}"
            self.report.error("unreadable-file", named_at, message, "name a file that you may read")
            return None
        if len(content) > MAX_FILE_BYTES:
            message = f"'{display_path(str(path))}' is larger than 16 MiB, the limit for one file"
            self.report.error("limit", named_at, message, "split it into several files")
            return None
        text = _decode_as_declared(content, declared_encoding) or self._decode(content, str(path))
        if text is not None:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            self.report.add_source(str(path), text)
            if any(marker * 7 in text for marker in "<=>"):
                from scoutdi.manifest.merge_conflicts import report_merge_conflict

                report_merge_conflict(text, str(path), self.report)
        return text

    def report_too_many_imports(self, named_at: Location) -> None:
        message = "more than 1,000 files are imported, which is the limit"
        self.report.error("limit", named_at, message, "join some of them")

    def report_missing(self, path: Path, named_at: Location, kind: str = "file") -> None:
        from scoutdi.manifest.missing_files import missing_path_hint

        hint = missing_path_hint(path, named_at, self.contents, is_folder=kind == "folder")
        self.report.error("missing-file", named_at, f"there is no {kind} '{display_path(str(path))}'", hint)

    def list_folder(self, folder: Path, accept: Callable[[Path], object]) -> list[Path]:
        """Return the sorted paths in `folder` that `accept` selects, and track the listing."""
        return self._track_listing(folder, lambda: [path for path in _paths_in(folder) if accept(path)])

    def track_source_files(self, folders: Iterable[Path]) -> None:
        """Track the Python files in `folders` too, since an edit of the code may fix a failed restart."""
        for folder in folders:
            for path in self.list_folder(folder, lambda path: path.suffix == ".py"):
                self.contents[path] = read_bytes_or_none(path)

    def match_glob(self, folder: Path, pattern: str) -> list[Path]:
        """Return the sorted files that match `pattern`, relative to `folder`, and track the listing."""

        def find() -> list[Path]:
            names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
            paths = (Path(os.path.normpath(folder / name)) for name in names)
            return sorted(path for path in paths if path.is_file())

        # Watch the deepest folder before the first wildcard. The `x` stands for the rest of the name.
        literal_prefix = re.split(r"[*?\[]", pattern)[0]
        watched_folder = Path(os.path.normpath(folder / f"{literal_prefix}x")).parent
        return self._track_listing(watched_folder, find)

    def _track_listing(self, folder: Path, find: Callable[[], list[Path]]) -> list[Path]:
        paths = find()
        self.listings.append((folder, find, paths))
        return paths

    def _decode(self, content: bytes, file: str) -> str | None:
        """Decode by the byte-order mark, else as UTF-8, else as Windows-1252. Return None after an error."""
        bom_encoding = _bom_encoding(content)
        sample = content[:_SAMPLE_BYTES]
        if not bom_encoding and sample.count(0) > len(sample) // 4:
            message = "this file is binary, or UTF-16 without a byte-order mark"
            self.report.error("encoding", Location(file, 1), message, "save it as UTF-8")
            return None
        try:
            return content.decode(bom_encoding or "utf-8")
        except UnicodeDecodeError as error:
            where = Location(file, content.count(b"\n", 0, error.start) + 1)
        if bom_encoding:
            message = (
                f"this file starts with the mark of {bom_encoding.removesuffix('-sig').upper()}, but is not"
            )
            self.report.error("encoding", where, message, "save it as UTF-8")
            return None
        if _COMMON_UTF8.search(content):
            message = "this line is not UTF-8 though others look it, so the file is read as Windows-1252"
            self.report.warning("encoding", where, message, "retype the line, and save the file as UTF-8")
        elif _NOT_WESTERN.search(content):
            message = (
                "this file is not UTF-8, so it is read as Windows-1252, but it looks like another code page"
            )
            self.report.warning("encoding", where, message, "save it as UTF-8")
        return codecs.charmap_decode(content, "strict", _WINDOWS_1252)[0]


def _decode_as_declared(content: bytes, encoding: str | None) -> str | None:
    """Return the text in this encoding, or None if it is not in it. Valid UTF-8 is taken to be UTF-8."""
    if not encoding or _bom_encoding(content):
        return None
    for candidate in ("utf-8", encoding):
        with suppress(ValueError, LookupError):
            return content.decode(candidate)
    return None


def _bom_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    return None


def _paths_in(folder: Path) -> list[Path]:
    """Return the sorted paths in `folder`, or an empty list if it cannot be listed."""
    try:
        return sorted(folder.iterdir())
    except (OSError, ValueError):
        return []
