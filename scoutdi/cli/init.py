"""`scoutdi init`: writes a small working app, from one of the templates in `starter`."""

import json
import keyword
import os
import re
import shlex
import sys
import unicodedata
from importlib.util import find_spec
from pathlib import Path

import click

from scoutdi.diagnostics.problems import quoted
from scoutdi.manifest.schema_shapes import manifest_schema

_STARTER = Path(__file__).with_name("starter")
_SUFFIX = ".template"

# The modules that the FastAPI service needs to run and to be tested, each with what pip calls it.
_REQUIREMENTS = {"fastapi": "fastapi", "uvicorn": "scoutdi[web]", "pytest": "pytest", "httpx": "httpx"}
# Names that the service's package cannot have, even if nothing that is installed has them.
_RESERVED_NAMES = {*_REQUIREMENTS, "anyio", "starlette", "websockets", "build", "dist", "test", "tests"}
_MAX_NAME_LENGTH = 32  # So that the lines that hold the name stay short enough for a formatter.


@click.command()
@click.argument("folder", metavar="DIR", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--template",
    "-t",
    type=click.Choice(["plain", "fastapi"], case_sensitive=False),
    default="plain",
    show_default=True,
    help="What to write: an app with a job, or a FastAPI service with tests.",
)
def init(folder: Path, template: str) -> None:
    """Write a small working app into DIR."""
    files = _template_files(template, _package_name(folder))
    files[Path("manifest.schema.json")] = json.dumps(manifest_schema(), indent=2) + "\n"
    _write(folder, files)
    click.echo(f"Wrote {', '.join(name.as_posix() for name in files)} to {folder}")
    if template == "fastapi":
        _show_service_steps(folder)
    else:
        manifest = shlex.quote(str(folder / "app.yaml"))
        click.echo(f"Next: scoutdi run {manifest} --dev, then edit a text or a property")


def _template_files(template: str, package: str) -> dict[Path, str]:
    """Return the text of each file by its path, with the names of the package filled in."""
    names = {"<package>": package, "<project>": package.replace("_", "-"), "<PREFIX>": package.upper()}
    files = {}
    for path in sorted((_STARTER / template).rglob(f"*{_SUFFIX}")):
        text = path.read_text(encoding="utf-8")
        for placeholder, name in names.items():
            text = text.replace(placeholder, name)
        parts = path.relative_to(_STARTER / template).with_suffix("").parts
        files[Path(*(package if part == "PACKAGE" else part for part in parts))] = text
    return files


def _package_name(folder: Path) -> str:
    """Return a name like the folder's that Python can import, and that hides no other module."""
    letters = unicodedata.normalize("NFKD", Path(os.path.abspath(folder)).name)  # noqa: PTH100  (a link's own name)
    words = re.findall("[a-z0-9]+", letters.encode("ascii", "ignore").decode().lower())
    name = "_".join(words)[:_MAX_NAME_LENGTH].rstrip("_") or "service"
    if name[0].isdigit():
        return f"service_{name}"
    if keyword.iskeyword(name) or name in _RESERVED_NAMES or name in sys.stdlib_module_names:
        return f"{name}_service"
    # Any folder on `sys.path` has a spec, and so may this very one. A real module has an origin too.
    return f"{name}_service" if getattr(find_spec(name), "origin", None) else name


def _write(folder: Path, files: dict[Path, str]) -> None:
    """Write all the files, or none if anything is in their way."""
    subfolders = dict.fromkeys(parent for name in files for parent in name.parents[:-1])
    needed = [*files, *(name for name in subfolders if not (folder / name).is_dir())]
    existing = [name for name in needed if os.path.lexists(folder / name)]
    if existing:
        raise click.ClickException(
            f"'{folder}' has {quoted(existing)} already; nothing was written. Name another folder."
        )
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode())
    except OSError as error:
        raise click.ClickException(f"cannot write to '{folder}': {error.strerror}") from None


def _show_service_steps(folder: Path) -> None:
    steps = []
    if missing := [name for module, name in _REQUIREMENTS.items() if find_spec(module) is None]:
        steps.append(f"pip install {shlex.join(missing)}")
    if folder != Path():
        steps.append(f"cd {'./' if str(folder).startswith('-') else ''}{shlex.quote(str(folder))}")
    steps += ["pytest", "scoutdi run --dev"]
    click.echo("Next:\n" + "\n".join(f"  {step}" for step in steps))
    click.echo("Then open http://127.0.0.1:8000/docs")
