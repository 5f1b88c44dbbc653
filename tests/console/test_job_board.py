import threading

from scoutdi.app import components_of
from scoutdi.console.jobs import JobBoard
from tests.support import PATIENCE, eventually


def test_the_history_is_read_once_for_many_pages_and_holds_up_none(project, monkeypatch):
    components, reads, answer = components_of(project.start("name: quiet")), [], threading.Event()

    def slow_history(limit):
        reads.append(limit)
        answer.wait(PATIENCE)
        raise ConnectionError("the store is away")

    monkeypatch.setattr(components, "history", slow_history)
    board = JobBoard(components)
    assert [board.describe()["runs_error"] for _ in range(20)] == [None] * 20
    assert len(eventually(lambda: reads)) == 1
    answer.set()
    assert "the store is away" in eventually(lambda: board.describe()["runs_error"])


def test_a_flood_of_jobs_is_counted_and_not_listed(project):
    app = project.start("name: busy")
    for number in range(150):
        app.jobs.schedule(lambda: None, name=f"job{number}", start_in="1h")
    described = JobBoard(components_of(app)).describe()
    assert (len(described["jobs"]), described["more_jobs"]) == (100, 50)
