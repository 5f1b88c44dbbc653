import re

import pytest

from scoutdi import ManifestError


@pytest.fixture
def found(project, caplog):
    """Loads a manifest with files, and gives the one problem as `severity[code] file:line` and its hint."""

    def found(manifest, files):
        for name, content in files.items():
            project.write(name, content)
        try:
            project.load(manifest)
            printed = caplog.text
        except ManifestError as error:
            printed = "\n".join(map(str, error.problems))
        problems = re.findall(
            r"(\w+\[[\w-]+\]).*?--> ([^\s:]+(?::\d+)?).*?hint: ([^\n]*)", printed, re.DOTALL
        )
        assert len(problems) == 1, printed
        kind, place, hint = problems[0]
        return f"{kind} {place}", hint

    return found
