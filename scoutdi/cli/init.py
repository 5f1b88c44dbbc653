"""`scoutdi init`: writes a small working app, from the templates in `starter`."""

import json
import shlex
from pathlib import Path

import click

from scoutdi.diagnostics.problems import quoted
from scoutdi.manifest.schema import manifest_schema

_STARTER = Path(__file__).with_name("starter")
_SUFFIX = ".template"


@click.command()
@click.argument("folder", metavar="DIR", default=".", type=click.Path(file_okay=False, path_type=Path))
def init(folder: Path) -> None:
    """Write a small working app into DIR."""
    files = {
        path.relative_to(_STARTER).with_suffix(""): path.read_bytes()
        for path in sorted(_STARTER.rglob(f"*{_SUFFIX}"))
    }
    files[Path("manifest.schema.json")] = json.dumps(manifest_schema(), indent=2).encode() + b"\n"
    if existing := [name for name in files if (folder / name).exists()]:
        raise click.ClickException(
            f"'{folder}' has {quoted(existing)} already; nothing was written. Name another folder."
        )
    try:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise click.ClickException(f"cannot write to '{folder}': {error.strerror}") from None
    click.echo(f"Wrote {', '.join(name.as_posix() for name in files)} to {folder}")
    click.echo(
        f"Next: scoutdi run {shlex.quote(str(folder / 'app.yaml'))} --dev, then edit a text or a property"
    )
