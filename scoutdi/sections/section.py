"""`Section`, through which a plugin reads its part of the manifest and adds to the app."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, overload

from scoutdi.beans.options import BeanOptions
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import resolve_path
from scoutdi.manifest.redaction import redact
from scoutdi.sections.additions import Additions
from scoutdi.sections.call import Call
from scoutdi.sections.entries import EntryWriter, Written
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null, leaves, to_python
from scoutdi.values.placeholders import has_placeholder
from scoutdi.values.reader import ValueReader

if TYPE_CHECKING:
    from scoutdi.sections.port import Port

T = TypeVar("T")


class Section:
    """A mapping in the manifest, after imports and profiles have been merged.

    Reading never raises. A value that does not fit is reported with its file and line, and the default is
    returned, so that one load finds every problem.

    Attributes:
        name: The mapping's own key, such as `databases`, or `main` for an entry under it.
    """

    def __init__(self, name: str, mapping: MappingNode, where: Location, additions: Additions) -> None:
        self.name = name
        self._mapping = mapping
        self._where = where
        self._additions = additions

    def __repr__(self) -> str:
        return f"<Section '{self.name}' at {self._where}>"

    @property
    def _reader(self) -> ValueReader:
        return self._additions.conditions.reader

    @property
    def _report(self) -> Report:
        return self._reader.report

    @property
    def dev(self) -> bool:
        """Whether the app is loaded in dev mode."""
        return self._additions.dev

    @property
    def folder(self) -> Path:
        """The folder of the app's main manifest."""
        return self._additions.conditions.manifest.path.parent

    @property
    def has_errors(self) -> bool:
        """Whether a faulty key has been reported and left out. It may be the one that seems missing."""
        return self._mapping.has_errors

    def __contains__(self, key: str) -> bool:
        """Return whether the key is written, with a value other than null."""
        return key in self._mapping and not is_null(self._mapping[key])

    def keys(self) -> list[str]:
        """Return the keys, in the order in which they are written."""
        return [key for key in self._mapping.entries if key in self]

    def is_mapping(self, key: str) -> bool:
        """Return whether the value of `key` is a mapping, for a key that has a short and a long form."""
        return isinstance(self._mapping.get(key), MappingNode)

    @overload
    def get(self, key: str, type: Callable[..., T], default: T, *, secret: bool = False) -> T: ...
    @overload
    def get(self, key: str, type: Any = str, default: Any = None, *, secret: bool = False) -> Any: ...
    def get(self, key: str, type: Any = str, default: Any = None, *, secret: bool = False) -> Any:
        """Return the value of `key`, with `${...}` expanded. The app needs a restart to see a change.

        Args:
            key: A key of this mapping.
            type: What to convert the value to: any type that a property can have.
            default: The result if the key is absent, or its value is null or does not fit.
            secret: Mask the value wherever scoutdi prints or logs.
        """
        node = self._mapping.get(key)
        if node is not None and (secret or "${" in str(to_python(node))):
            self._note_texts(node, secret)
        return self._reader.get(self._mapping, key, type, default)

    def require(self, key: str, type: Any = str) -> Any:
        """Return the value like `get`. If there is none, report that and return None."""
        errors_before = self._report.error_count
        value = self.get(key, type)
        is_reported = self._mapping.has_errors or self._report.error_count > errors_before
        if value is None and not is_reported and key in self:  # Its property may have a problem of its own.
            is_reported = self._reader.expanded(self._mapping[key]) is None
        if value is None and not is_reported:
            hint = "set the property that it names" if key in self else f"add '{key}: ...' to it"
            self.error(key, "missing-key", f"'{self.name}' needs a value for '{key}'", hint)
        return value

    def written(self, key: str) -> str:
        """Return the text of a single value as the manifest has it, with any `${...}`. Else return ""."""
        node = self._mapping.get(key)
        return node.text if isinstance(node, ScalarNode) and key in self else ""

    def live(self, key: str, default: object = None) -> Any:
        """Return a stand-in for the value of `key`, to pass as an argument in `add_bean` or `add_job`.

        It works as if the value were written there: it is converted to the parameter's type, may be
        `{ref: id}`, and follows a reload if the bean has `refresh=True`.
        """
        return Written(self._mapping[key]) if key in self else default

    def section(self, key: str) -> "Section":
        """Return the mapping under `key`, which is empty if the key is absent."""
        where = self._mapping.key_location(key) if key in self._mapping else self._where
        return Section(key, self._mapping.mapping(key), where, self._additions)

    def entries(self) -> Iterator["Section"]:
        """Yield the mapping under each key, for a section whose keys are names that the user chooses."""
        return map(self.section, self.keys())

    def other(self, key: str) -> "Section | None":
        """Return another top-level section, or None if it is absent. The key "" gives the top level."""
        root = self._additions.conditions.manifest.root
        top = Section("", root, root.where, self._additions)
        if not key:
            return top
        return top.section(key) if key in root else None

    def code(self, key: str, hint: str | None = None, default: Any = None) -> Any:
        """Import and return what the value names as `module:name`.

        Args:
            key: A key of this mapping.
            hint: The remedy if the module is there, but a library that it imports is not installed.
            default: The result if the key is absent, or the import fails.
        """
        if key in self:
            try:
                return self._additions.conditions.importer.resolve(self._mapping[key])
            except ImportFailedError as error:
                remedy = hint if hint and error.absent_dependency else error.hint
                error.report(self._report, self._mapping[key].where, remedy)
        return default

    def folder_of(self, key: str) -> Path:
        """Return the folder of the file in which `key` is written."""
        return resolve_path(self._location(key), ".")

    def file(self, key: str) -> Path | None:
        """Return the value as a path, which is relative to the file that has the key. It need not exist."""
        name = self.get(key)
        return resolve_path(self._location(key), name) if name else None

    def call(
        self, key: str = "run", *, leading: int = 0, scopes: Sequence[str] = ("application", "request")
    ) -> Call | None:
        """Return the callable that `key` names, to pass to a bean. The load checks its parameters.

        The value is written like a job's `run`, or as a mapping with `run` and `args`. Beside the key
        `run`, this section's own `args` apply. The result is None if the key is absent.

        Args:
            key: A key of this mapping.
            leading: How many positional arguments the caller passes itself.
            scopes: The scopes that will be open during a call.
        """
        if self.is_mapping(key) and "run" in self.section(key):
            return self.section(key).call(leading=leading, scopes=scopes)
        if key not in self:
            return None
        run, args = self._mapping[key], self._mapping.get("args") if key == "run" else None
        call = Call(str(to_python(run)))
        label = f"'{self.name if key == 'run' else key}'"
        self._additions.calls[call] = (label, run, args, leading, tuple(scopes))
        return call

    def port(self) -> "Port | None":
        """Return the address in the keys `host` and `port`, to pass to a bean, or None if there is no port.

        The default host is 127.0.0.1, and the port 0 picks a free one.
        """
        from scoutdi.sections.port import Port

        host, number = self.get("host", str, "127.0.0.1"), self.get("port", int)
        if number is None:
            return None
        if not 0 <= number <= 65535:
            self.error(
                "port", "bad-value", f"there is no port {number}", "use 0 to 65535; 0 picks a free one"
            )
            return None
        port = Port((host, number), (self._location("host"), self._location("port")), self._report)
        self._additions.ports.append(port)
        return port

    def drain(self, duration: timedelta) -> None:
        """Have `scoutdi run` and `worker` drain on SIGTERM: serve for this long, but begin no firing.

        The longest duration that a plugin asks for applies. Dev mode does not wait.
        """
        earlier = self._additions.drain or timedelta(0)
        self._additions.drain = timedelta(0) if self.dev else max(earlier, duration)

    def secret(self, text: str, key: str | None = None) -> None:
        """Mask this text wherever scoutdi prints or logs, such as a secret made from several values.

        If it is written in the value of `key`, name that, and a problem's excerpt hides the whole value.
        """
        self._report.secrets.add(text)
        if key and key in self:
            redact(self._mapping[key], self._report)

    def require_extra(
        self, extra: str, *modules: str, key: str | None = None, package: str = "scoutdi"
    ) -> bool:
        """Return whether the modules are installed, and report `missing-extra` if they are not.

        Args:
            extra: The extra that installs the modules.
            *modules: Their names. They are not imported.
            key: The key that needs them, if the section as a whole does not.
            package: The distribution that has the extra.
        """
        missing = [module for module in modules if not _is_installed(module)]
        if missing:
            verb = "is" if len(missing) == 1 else "are"
            message = f"'{key or self.name}' needs {quoted(missing)}, which {verb} not installed"
            self.error(key, "missing-extra", message, f"pip install '{package}[{extra}]'")
        return not missing

    def error(self, key: str | None, code: str, message: str, hint: str) -> None:
        """Report a problem that fails the load.

        Args:
            key: The key whose value is wrong. With None, or an absent key, the problem is at the section.
            code: A stable name for this kind of problem, such as `bad-value`.
            message: What is wrong.
            hint: How to mend it.
        """
        self._report.error(code, self._location(key), message, hint)

    def warning(self, key: str | None, code: str, message: str, hint: str) -> None:
        """Report a problem like `error`, but one that lets the app load."""
        self._report.warning(code, self._location(key), message, hint)

    def add_bean(self, bean_id: str, /, **keys: Unpack[BeanOptions]) -> None:
        """Add a bean, as if the manifest declared it at this section. The keys are those of `App.register`.

        Text is passed as it is, except that `"${key}"` alone passes a property. A bean with a dot in its id
        is hidden: listings leave it out, and the user cannot clash with it.
        """
        self._add("bean", self._additions.beans, bean_id, keys)

    def add_job(
        self,
        name: str,
        /,
        run: Callable[..., Any] | str,
        args: Mapping[str, Any] | Sequence[Any] | None = None,
        **keys: Any,
    ) -> None:
        """Add a job, as if the manifest declared it at this section.

        Args:
            name: The job's name.
            run: A function, `module:function` or `bean_id.method`.
            args: Its arguments, as for `add_bean`. Other parameters are injected.
            **keys: The job's other keys in the manifest, such as `every`.
        """
        self._add("job", self._additions.jobs, name, {"run": run, "args": args, **keys})

    def _add(self, noun: str, added: MappingNode, name: str, keys: Mapping[str, Any]) -> None:
        if self._additions.is_complete:
            raise ScoutError(f"a plugin can add a {noun} only in 'configure'")
        if "." in self.name and name.startswith(self.name):  # The user's dot would hide the bean.
            hint = f"use letters, digits, _ and -, such as '{self.name.replace('.', '_')}'"
            self.error(None, "bad-id", f"'{self.name}' is not a valid name", hint)
        elif name in added:
            message = f"{noun} '{name}' is declared twice: here, and at {added.key_location(name)}"
            self.error(None, f"duplicate-{noun}", message, "rename one of them")
        else:
            self._additions.places.add(self._where)
            writer = EntryWriter(self._where, self._additions.read_texts)
            added.put(name, writer.entry(f"{noun}s", name, keys, self._report), self._where)

    def _note_texts(self, node: Node, secret: bool) -> None:
        """Remember what the value expands to, so that it is masked, or is not expanded a second time."""
        if secret and not has_placeholder(node):
            redact(node, self._report)
        expanded = ValueReader(Report(), self._reader.variables).expanded(node)
        for leaf in leaves(expanded) if expanded else ():
            text = leaf.text if isinstance(leaf, ScalarNode) else leaf.text or str(leaf.value)
            if secret and not is_null(leaf):
                self.secret(text)
            if "${" in text:
                self._additions.read_texts.add(text)

    def _location(self, key: str | None) -> Location:
        if key is None or key not in self._mapping:
            return self._where
        node = self._mapping[key]
        return self._mapping.key_location(key) if isinstance(node, MappingNode) else node.where


def _is_installed(module: str) -> bool:
    if module in sys.modules:
        return sys.modules[module] is not None
    try:
        return find_spec(module) is not None
    except ImportError:  # Its parent package is missing.
        return False
