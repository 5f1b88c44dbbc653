"""The manual's plugin, built as a wheel and installed, works in another folder's app."""

import os
import subprocess
import sys

from tests.run_page import BLOCK
from tests.support import ROOT

BUILD_SYSTEM = '\n[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
LISTING = """
    def listing(self, app):
        from scoutdi.plugins import Listing

        return Listing("Greetings", ["app", "url"], [[app.name, "https://ada:hunter2-pw@example.com"]])
"""


def build_and_install(folder):
    for _, title, block in BLOCK.findall((ROOT / "docs" / "plugins.md").read_text()):
        path = folder / "source" / title
        if title.startswith(("acme/", "pyproject")) and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(
                block + {"pyproject.toml": BUILD_SYSTEM, "acme/plugin.py": LISTING}.get(title, "")
            )
    python = [sys.executable, "-m"]
    subprocess.run([*python, "build", "--wheel", "--no-isolation", folder / "source"], check=True)
    [wheel] = (folder / "source" / "dist").glob("*.whl")
    target = ["--target", folder / "site"]
    subprocess.run([*python, "pip", "install", "--no-deps", "--no-index", *target, wheel], check=True)
    return folder / "site"


def test_it_is_checked_listed_and_run(project, tmp_path_factory):
    project.write("shop.py", "def main(greeter: 'Greeter'): print(greeter.greet())\nfrom acme import Greeter")
    project.write("app.yaml", "name: shop\ngreeting:\n  times: ${TIMES}\nmain: shop:main")
    assert "error[unknown-key]: the manifest has no key 'greeting'" in project.cli("check").output

    site = build_and_install(tmp_path_factory.mktemp("acme"))
    env = {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)]), "TIMES": "2"}
    assert project.cli("run", env=env).stdout == "Hello! Hello!\n"
    assert "greeter" in project.cli("beans", env=env).stdout
    assert "times" in project.cli("schema", env=env).json()["properties"]["greeting"]["properties"]
    listing = project.cli("greeting", env=env).stdout
    assert "Greetings" in listing and "shop" in listing and "hunter2" not in listing
    refused = project.cli("check", env=env | {"TIMES": "12"})
    assert refused.status == 1 and "error[too-many]" in refused.output and "app.yaml:3" in refused.output
