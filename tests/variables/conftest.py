import logging
from typing import NamedTuple

import pytest

import scoutdi


class Outcome(NamedTuple):
    app: object
    texts: list

    def only(self, *fragments):
        """Asserts that there is one problem, which has these fragments, and returns its text."""
        assert len(self.texts) == 1, "\n".join(self.texts)
        for fragment in fragments:
            assert fragment in self.texts[0]
        return self.texts[0]

    def quiet(self):
        """Asserts that there is no problem, and returns the config."""
        assert self.texts == []
        return self.app.config


@pytest.fixture
def check(project, caplog):
    """Writes the files and loads them. Gives the app, or None, and the text of each error and warning."""

    def check(manifest, files=None, **options):
        for name, text in (files or {}).items():
            project.write(name, text)
        caplog.clear()
        try:
            app = project.load(manifest, **options)
        except scoutdi.ManifestError as error:
            return Outcome(None, [str(problem) for problem in error.problems])
        return Outcome(app, [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING])

    return check
