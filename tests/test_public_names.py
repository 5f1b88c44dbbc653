import re

import scoutdi
from tests.support import ROOT


def test_users_can_name_the_types_that_they_receive(project):
    app = project.start("config: {properties: {port: 1}}\nsemaphores: {one: 1}")
    assert isinstance(scoutdi.ManualClock(), scoutdi.Clock)
    assert isinstance(app.jobs.schedule(scoutdi.current_job).result(), scoutdi.CurrentJob)
    assert isinstance(scoutdi.current_context().monitor, scoutdi.RunMonitor)
    assert isinstance(app.jobs.semaphore("one"), scoutdi.JobSemaphore)
    assert isinstance(app.config.explain("port")[0], scoutdi.Origin)


def test_the_manual_has_each():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in scoutdi.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []
