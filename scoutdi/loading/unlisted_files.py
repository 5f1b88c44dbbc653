"""Finds a file that has what the app lacks, but that `imports` or `config.files` does not list."""

import re
from collections.abc import Iterator
from pathlib import Path

from scoutdi.config.formats import parser_for
from scoutdi.diagnostics.report import Report
from scoutdi.loading.sources import LoadedSources
from scoutdi.manifest.file_tracker import read_bytes_or_none
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, ScalarNode, dotted_leaves, leaves

_MAX_FILES = 50
_MAX_BYTES = 100_000


def blame_unlisted_file(sources: LoadedSources, report: Report) -> None:
    """Replace the errors about missing names by one, if a file beside the listed ones has those names."""
    manifests = sources.files.manifests
    texts = [leaf.text for each in manifests for leaf in leaves(each) if isinstance(leaf, ScalarNode)]
    if not manifests or any(re.search(r"\$\{.*\.(ya?ml|json|toml|properties)$", text) for text in texts):
        return  # A variable chooses between files, so some are left out on purpose.
    main, config = manifests[0], sources.manifest.root.mapping("config")
    home = sources.manifest.path.parent
    for path, text in _unlisted_files(sources, texts):
        name = path.relative_to(home).as_posix()
        content = read_yaml(text, name, Report()) if path.suffix in (".yaml", ".yml") else None
        if content and "beans" in content:
            if "imports" in main and "imports" not in content and (code := _lacking_bean(content, report)):
                message = f"'{name}' declares beans that the app needs, but is not imported"
                report.supersede(code, main.key_location("imports"), message, f"add '{name}' to 'imports'")
                return
        elif "files" in config and (keys := _lacking_properties(path, text, sources, report)):
            message = f"property '{keys[0]}' is not set, and '{name}', which sets it, is not read"
            hint = f"add '{name}' to 'files', or set '{keys[0]}' in another source"
            report.supersede("missing-property", config.key_location("files"), message, hint)
            return


def _unlisted_files(sources: LoadedSources, written: list[str]) -> Iterator[tuple[Path, str]]:
    """Yield the files that no manifest names, in the folders below the manifest that files were read from."""
    home, read = sources.manifest.path.parent, sources.files.contents
    folders = sorted({path.parent for path in read if home in path.parent.parents})
    paths = [path for folder in folders for path in sorted(folder.glob("*.*")) if parser_for(path)]
    for path in [path for path in paths if path not in read][:_MAX_FILES]:
        content = None if any(path.name in text for text in written) else read_bytes_or_none(path)
        if content and len(content) <= _MAX_BYTES:
            yield path, content.decode(errors="replace")


def _lacking_bean(manifest: MappingNode, report: Report) -> str | None:
    """Return the code of an error about a bean that this manifest declares, by its id or by its class."""
    for bean_id, entry in manifest.mapping("beans").entries.items():
        if report.has_cause(("bean", bean_id)):
            return "unknown-bean"
        code = entry.get("class") if isinstance(entry, MappingNode) else entry
        if isinstance(code, ScalarNode) and report.has_cause(re.split("[:.]", code.text)[-1]):
            return "missing-bean"
    return None


def _lacking_properties(path: Path, text: str, sources: LoadedSources, report: Report) -> list[str]:
    """Return the properties that are reported as not set, if this config file sets all of them."""
    parse, declarations = parser_for(path), sources.snapshot.declarations
    assert parse is not None
    written = MappingNode(sources.manifest.root.where)
    for key, node in parse(text, str(path), Report()):
        written.put(key.text, node, key.where)
    matches = [declarations.match(key) for key, _, _ in dotted_leaves(written)]
    keys = {match[0].key for match in matches if match}
    lacking = [each.key for each in declarations if report.has_cause(("property", each.key))]
    return lacking if all(matches) and keys.issuperset(lacking) else []
