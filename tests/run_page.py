"""Runs the examples of one page of the manual, in the working directory: run_page.py PAGE.

A fenced block with a title is written to that file. An untitled Python block is executed; those of a page
share their names. In a console block each `$ ` line is run, and must print what is shown below it, where
`...` stands for anything. A `sh` or `text` block is only read by people.
"""

import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
UNRUN = ("sh", "text", "mermaid")


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content, encoding="utf-8")
    if path.suffix == ".py":
        sys.modules.pop(".".join(path.with_suffix("").parts), None)
        importlib.invalidate_caches()
    if name == "pyproject.toml":
        install_plugins(tomllib.loads(content).get("project", {}))


def install_plugins(project):
    """Does what `pip install -e .` does for the project's plugins, but only for this folder."""
    if plugins := project.get("entry-points", {}).get("scoutdi.plugins"):
        folder = f"{project['name']}-{project['version']}.dist-info"
        write(f"{folder}/METADATA", f"Name: {project['name']}\nVersion: {project['version']}\n")
        write(
            f"{folder}/entry_points.txt", "\n".join(["[scoutdi.plugins]", *map(" = ".join, plugins.items())])
        )


def run_console(block):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        arguments = [sys.executable, "-m", *shlex.split(command)]
        done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")
        pattern = r"\s*" + ".*".join(re.escape(part.strip()) for part in shown.split("...")) + r"\s*"
        assert re.fullmatch(pattern, done.stdout, re.DOTALL), f"$ {command}\n{done.stdout}\nis not\n{shown}"


def main(page):
    sys.path.insert(0, str(Path.cwd()))
    sys.dont_write_bytecode = True
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        language, title, block = match.groups()
        if title:
            write(title, block)
        elif language == "python":
            exec(compile("\n" * text.count("\n", 0, match.start(3)) + block, str(page), "exec"), names)
        elif language == "console":
            run_console(block)
        else:
            assert language in UNRUN, f"give this {language} block a title, so that it is used:\n{block}"


if __name__ == "__main__":
    main(Path(sys.argv[1]))
