"""Each limit is refused by name, in a process with 1 GiB of memory. The benchmarks say how fast."""

import subprocess
import sys

import pytest

CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
runpy.run_module("scoutdi", run_name="__main__")
"""


def laughs(template, first):
    return "\n".join([first, *(template.format(n=n, m=n - 1) for n in range(1, 40))])


def chain(name, line):
    return {name.format(n): line.format(n + 1) for n in range(1100)} | {name.format(1100): ""}


CONFIG = "config: {files: [%s], properties: {a: x}}"
CASES = {
    "file size": (lambda: {"app.yaml": "# " + "x" * (16 << 20)}, "16 MiB"),
    "size of texts": (
        lambda: {"app.yaml": "texts: {bundles: T}", "T.properties": "a" * (17 << 20)},
        "16 MiB",
    ),
    "nesting": (lambda: {"app.yaml": "x-a: " + "[" * 2_000_000}, "64"),
    "nesting by aliases": (lambda: {"app.yaml": laughs("x-{n}: &a{n} [[*a{m}]]", "x-0: &a0 1")}, "64"),
    "nesting in TOML": (lambda: {"app.yaml": CONFIG % "c.toml", "c.toml": "a=" + "[" * 100_000}, "64"),
    "nesting in TOML keys": (lambda: {"app.yaml": CONFIG % "c.toml", "c.toml": "a." * 100_000 + "a=1"}, "64"),
    "nodes": (lambda: {"app.yaml": "x-a: [" + "1," * 3_000_000 + "]"}, "1,000,000"),
    "nodes by aliases": (
        lambda: {"app.yaml": laughs("x-{n}: &a{n} [*a{m}, *a{m}]", "x-0: &a0 1")},
        "1,000,000",
    ),
    "nodes by merges": (
        lambda: {"app.yaml": laughs("x-{n}: &a{n} {{<<: [*a{m}, *a{m}]}}", "x-0: &a0 {a: 1}")},
        "1,000,000",
    ),
    "imports": (lambda: {"app.yaml": "imports: m0.yaml", **chain("m{}.yaml", "imports: m{}.yaml")}, "1,000"),
    "imports of properties": (
        lambda: {"app.yaml": CONFIG % "p0.properties", **chain("p{}.properties", "import=p{}.properties")},
        "1,000",
    ),
    "expansion": (
        lambda: {
            "app.yaml": CONFIG % "c.properties",
            "c.properties": laughs("_{n}=${{_{m}}}${{_{m}}}", "a=${_39}\n_0=ha"),
        },
        "1 MiB",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_limit_is_named(project, case):
    files, limit = CASES[case]
    for name, text in files().items():
        project.write(name, text.encode())
    done = subprocess.run([sys.executable, "-c", CAPPED, "check"], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (1, "")
    assert "error[limit]" in done.stdout and limit in done.stdout and len(done.stdout) < 2000


def test_just_within_the_limits(project):
    for number in range(1000):
        project.write(f"m{number}.yaml", f"imports: m{number + 1}.yaml" if number < 999 else "name: last")
    project.write(
        "c.properties", "\n".join(f"_{n}=${{_{n + 1}}}" for n in range(3000)) + "\n_3000=end\na=${_0}"
    )
    app = project.load("imports: m0.yaml\n" + CONFIG % "c.properties" + "\nx-a: " + "[" * 63 + "]" * 63)
    assert (app.name, app.config["a"]) == ("last", "end")
