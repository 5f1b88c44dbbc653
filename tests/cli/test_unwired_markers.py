"""Under a command, the app serves the markers of `@inject` functions that nothing has wired."""

import sys

import pytest
from click.testing import CliRunner

from scoutdi.cli import scoutdi as command_line

MOVIES = """
    from dependency_injector import containers, providers
    from dependency_injector.wiring import Closing, Provide, inject

    class Container(containers.DeclarativeContainer):
        config = providers.Configuration()
        title = providers.Object("old")
        only_old = providers.Object("left behind")
        session = providers.Object(None)

    class Lister:
        @inject
        def __init__(self, title=Provide[Container.title]): self.title = title

    def session():
        yield "open"
        print("closed")

    @inject
    def helper(session=Closing[Provide[Container.session]]): return session

    @inject
    def main(lister: Lister, title=Provide[Container.title], year=Provide[Container.config.year]):
        print(lister.title, title, year, helper())

    @inject
    def show(title=Provide[Container.title]): print(title)

    @inject
    def unserved(text=Provide[Container.only_old]): print(text.upper())

    def wires_later():
        Container().wire(modules=[__name__])
        show(), unserved(), print(helper())
"""
MANIFEST = """
config: {properties: {year: 2016}}
beans:
  title: {value: moved}
  lister: movies:Lister
  session: {factory: 'movies:session', scope: request}
jobs: {show: {run: 'movies:show', cron: '0 0 1 1 *'}}
main: movies:main
"""


@pytest.fixture(autouse=True)
def files(project):
    project.write("movies.py", MOVIES)
    project.write("app.yaml", MANIFEST)


def test_main_beans_jobs_and_the_functions_that_they_call(project):
    assert project.cli("run").stdout == "moved moved 2016 open\nclosed\n"
    assert project.cli("jobs", "--run", "show").stdout.startswith("moved\n")


def test_another_container_keeps_what_it_wires_before_or_after_the_start(project):
    assert project.cli("call", "movies:wires_later").stdout == "old\nLEFT BEHIND\nNone\n"
    project.write("movies.py", MOVIES + "    Container().wire(modules=[__name__])\n")
    assert project.cli("call", "movies:show").stdout == "old\n"


def test_a_marker_that_nothing_serves_is_explained(project):
    done = project.cli("call", "movies:unserved")
    assert done.status == 1 and "nothing has served this marker" in done.stderr


def test_a_command_in_this_process_leaves_no_marker_bound(monkeypatch):
    monkeypatch.setattr("scoutdi.cli.one_off.configure_logging", lambda _: None)
    for _ in range(2):
        assert CliRunner().invoke(command_line, ["call", "movies:helper"]).stdout == "closed\nopen\n"
    movies = sys.modules["movies"]
    assert movies.helper() is movies.helper.__wrapped__.__defaults__[0]
