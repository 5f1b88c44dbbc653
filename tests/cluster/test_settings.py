"""The `cluster` section at load."""

import sys

import pytest

JOB = "jobs: {tick: {run: 'time:time', persistent: true}}"


@pytest.mark.parametrize(
    ("cluster", "code", "said"),
    [
        ("url: just words", "bad-url", "not a database URL"),
        ("url: 'mysql://db/shop'", "bad-url", "not 'mysql'"),
        ("url: 'postgresql://db:port/shop'", "bad-url", "malformed"),
        ("url: 'sqlite://'", "bad-url", "no SQLite file"),
        ("url: 'sqlite:///:memory:'", "bad-url", "no SQLite file"),
        ("url: 'sqlite://jobs.db'", "bad-url", "malformed"),
        ("broker: 'pigeon://loft'", "bad-url", "broker"),
        ("broker: 'redis://localhost:port'", "bad-url", "broker"),
        ("lease: 0", "bad-value", "too short"),
    ],
)
def test_a_wrong_setting_is_located(project, cluster, code, said):
    problem = project.problem(f"name: shop\ncluster:\n  {cluster}")
    assert (problem.code, problem.line) == (code, 3) and said in problem.message


def test_a_url_needs_a_name_and_a_queue_needs_a_broker(project):
    problems = project.problems(
        "cluster: {url: 'sqlite:///a.db'}\njobs: {x: {run: 'time:time', queue: heavy}}"
    )
    assert [(problem.code, problem.line) for problem in problems] == [("missing-key", 1), ("missing-key", 2)]


@pytest.mark.parametrize(
    ("module", "manifest", "extra"),
    [
        ("sqlalchemy", JOB, "cluster"),
        ("sqlalchemy", "cluster: {lease: 5s}", "cluster"),
        ("psycopg", "cluster: {url: 'postgresql://db/shop'}", "postgres"),
        ("celery", "cluster: {broker: 'redis://localhost'}", "celery"),
    ],
)
def test_a_missing_extra_gives_the_install_command(project, monkeypatch, module, manifest, extra):
    monkeypatch.setitem(sys.modules, module, None)
    problem = project.problem(f"name: shop\n{manifest}")
    assert (problem.code, problem.line, problem.hint) == (
        "missing-extra",
        2,
        f"pip install 'scoutdi[{extra}]'",
    )


def test_a_sqlite_path_is_relative_to_the_file_that_names_it(project):
    project.write("parts/store.yaml", "cluster: {url: 'sqlite:///jobs.db'}")
    project.start(f"name: shop\nimports: [parts/store.yaml]\n{JOB}")
    assert [path.parent.name for path in project.folder.rglob("*.db")] == ["parts"]


@pytest.mark.parametrize(
    "setting",
    [
        "url: 'postgresql://ann:hunter2@db:port/shop'",
        "url: 'postgresql://ann:x@hunter2@db/shop'",
        "url: 'postgresql:/ann:hunter2@db/shop'",
        "url: 'mysql://db/shop?password=hunter2'",
        "url: 'postgresql://ann:hunter2@db/${UNSET}'",
        "url: 'postgresql://ann:hunter2@db/shop', lease: soon",
        "url: 'postgresql://ann:hunter2@db/shop', leese: 1s",
        "uri: 'postgresql://ann:hunter2@db/shop'",
        "url: 'postgresql://ann:hunter2@db/shop', lease: [",
        "broker: 'reddis://:hunter2@localhost'",
    ],
)
def test_a_problem_shows_no_password(project, setting):
    assert "hunter2" not in str(project.problem(f"name: shop\ncluster: {{{setting}}}"))


def test_a_store_that_is_down_shows_no_password(project):
    project.write("app.yaml", f"name: shop\nlogging: {{level: debug}}\ncluster: {{url: '${{STORE}}'}}\n{JOB}")
    env = {"STORE": f"postgresql://ann:hunter%402@/shop?host={project.folder}"}
    for command in (["run", "--for", "0.1s"], ["jobs", "--history"]):
        output = project.cli(*command, env=env).output
        assert "cannot be reached" in output and "hunter" not in output and "Traceback" not in output


def test_an_app_without_a_cluster_pays_nothing_for_it(project):
    project.write("app.yaml", "jobs: {tick: {run: 'time:time'}}")
    project.write(
        "plain.py",
        """
        import sys, scoutdi, scoutdi.cli

        with scoutdi.load():
            print({"sqlalchemy", "celery", "psycopg", "sqlite3"} & sys.modules.keys())
        """,
    )
    process = project.spawn(module="plain")
    assert (process.wait(), process.output) == (0, "set()\n")
    assert not (project.folder / ".scoutdi").exists()
