"""A seeded mistake: a small change to the correct app, and what `check` owes the person who made it."""

import difflib
import re
from dataclasses import dataclass, field
from pathlib import Path

APP = Path(__file__).with_name("app")

MAIN, STORAGE, LOANS = "app.yaml", "modules/storage.yaml", "modules/loans.yaml"
NOTICES, JOBS = "modules/notices.yaml", "modules/jobs.yaml"
ALL_PROFILES = ("--all-profiles",)

# A list of every possible name holds the right one too, but is only general advice.
LONG_LIST = re.compile(r"(?:'[^']*', ){6,}(?:or |and )?'[^']*'")


@dataclass
class Mistake:
    name: str
    fix: str  # A pattern that the hint must hold.
    never: str = ""  # A pattern that would mislead, in the hint or the message.
    flags: tuple = ()

    def make(self, folder):
        """Changes the copy of the app in this folder, and returns the variables to set."""
        return {}

    def is_fixed_by(self, problem):
        hint = LONG_LIST.sub("", problem["hint"] or "")
        misleads = self.never and re.search(self.never, f"{problem['message']}\n{hint}")
        return bool(re.search(self.fix, hint)) and not misleads


class Edit(Mistake):
    """The right place is a changed line, or a line of a text in `also`, which maps files to such texts."""

    def __init__(self, name, file, old, new, fix, also=None, **rest):
        super().__init__(name, fix, **rest)
        self.file, self.old, self.new, self.also = file, old, new, also or {}

    def read(self, file):
        text = (APP / file).read_text(encoding="utf-8")
        if file != self.file:
            return text
        assert text.count(self.old) == 1, f"{file} must hold {self.old!r} once"
        return text.replace(self.old, self.new)

    def make(self, folder):
        (folder / self.file).write_text(self.read(self.file), encoding="utf-8")
        return {}

    def places(self):
        before = (APP / self.file).read_text(encoding="utf-8").splitlines()
        changes = difflib.SequenceMatcher(None, before, self.read(self.file).splitlines()).get_opcodes()
        for kind, _, _, first, last in changes:
            if kind != "equal":
                yield from ((self.file, line + 1) for line in range(first, last))
        for file, texts in self.also.items():
            for text in [texts] if isinstance(texts, str) else texts:
                first = self.read(file)[: self.read(file).index(text)].count("\n") + 1
                yield from ((file, first + offset) for offset in range(text.count("\n") + 1))

    def is_at(self, problem):
        return (problem["file"], problem["line"]) in set(self.places())


class Rename(Mistake):
    """The right place is the misnamed file, or the line of the manifest that names it."""

    def __init__(self, name, old, new, fix, named_by, **rest):
        super().__init__(name, fix, **rest)
        self.old, self.new, self.named_by = old, new, named_by

    def make(self, folder):
        (folder / self.old).rename(folder / self.new)
        return {}

    def is_at(self, problem):
        lines = (APP / MAIN).read_text(encoding="utf-8").splitlines()
        in_manifest = problem["file"] == MAIN and problem["line"]
        return problem["file"] == self.new or bool(
            in_manifest and self.named_by in lines[problem["line"] - 1]
        )


@dataclass
class Outside(Mistake):
    """A variable or a flag. It has no line, so the problem must give the name of its source."""

    env: dict = field(default_factory=dict)

    def make(self, folder):
        return self.env

    def is_at(self, problem):
        source = next(iter(self.env or self.flags))
        return not problem["line"] and source in f"{problem['file']} {problem['message']}"
