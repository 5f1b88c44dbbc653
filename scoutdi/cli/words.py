"""Takes the words after `--` off the command line, and gives them to the app as its own."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from scoutdi.cli.ownership import owns_process
from scoutdi.manifest.locating import manifest_path
from scoutdi.manifest.schema_shapes import manifest_schema

_MANIFEST_SUFFIXES = (".yaml", ".yml", ".json")
_RUNNABLE_SECTIONS = {"main", "beans", "jobs", "web", "imports", "scan", "profiles"}
_MAX_SNIFFED_BYTES = 1 << 20


class CommandWithWords(click.Command):
    """A command whose words after `--` are in `meta["words"]`, and in `sys.argv[1:]` while it runs."""

    stray_word_remedy = "words for the app's main function go after --"

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.meta["words"] = tuple(args[end + 1 :])
        try:
            rest = super().parse_args(ctx, args[:end])
        except click.UsageError as error:
            # Click raises the base class itself only for surplus arguments.
            if type(error) not in (click.NoSuchOption, click.UsageError):
                raise
            raise click.UsageError(f"{error.format_message()}\nhint: {self.stray_word_remedy}", ctx) from None
        self.place_arguments(ctx)
        return rest

    def place_arguments(self, ctx: click.Context) -> None:
        """Take a lone word for MANIFEST if it is one, as `--` may also just end the options."""
        words = ctx.meta["words"]
        if ctx.params["manifest"] is None and len(words) == 1 and _is_meant_as_manifest(words[0]):
            ctx.params["manifest"], ctx.meta["words"] = words[0], ()

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- WORDS...]"]

    def invoke(self, ctx: click.Context) -> Any:
        previous = sys.argv[1:]
        sys.argv[1:] = ctx.meta["words"]
        try:
            return super().invoke(ctx)
        finally:
            if not owns_process():  # Otherwise threads and `atexit` handlers have yet to run.
                sys.argv[1:] = previous


def existing_manifest(word: str) -> Path | None:
    """Return the file that `word` would name as MANIFEST, if there is one."""
    try:
        path = manifest_path(word)
        return path if word and path.is_file() else None
    except (OSError, ValueError):  # It is too long for a path, for example.
        return None


def looks_like_manifest(word: str) -> bool:
    return word.endswith(_MANIFEST_SUFFIXES) or existing_manifest(word) is not None


def _is_meant_as_manifest(word: str) -> bool:
    default = existing_manifest("app.yaml")
    if default is None:
        return looks_like_manifest(word)
    path = existing_manifest(word) if os.path.lexists(word) else None  # A package's name is only a word.
    return path is not None and (path == default or _has_manifest_sections(path))


def _has_manifest_sections(path: Path) -> bool:
    """Tell a manifest from a file of data that is meant for `main`."""
    import yaml

    try:
        if path.stat().st_size > _MAX_SNIFFED_BYTES:
            return False
        root = yaml.compose(path.read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError, RecursionError):
        return False
    if not isinstance(root, yaml.MappingNode):
        return False
    keys = {key.value for key, _ in root.value if isinstance(key, yaml.ScalarNode)}
    known_keys = manifest_schema()["properties"]
    is_manifest = all(key in known_keys or key.startswith("x-") for key in keys)
    return is_manifest and not keys.isdisjoint(_RUNNABLE_SECTIONS)
