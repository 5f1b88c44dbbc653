"""The `cluster` section at load."""

import re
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


@pytest.mark.parametrize(
    ("broker", "said", "remedy"),
    [
        ("localhost:6379", "not the URL", "redis://host"),
        ("redis://:hunter2@host:99999", "port", "65535"),
        ("redis://:hunter2@host/orders", "database", "number"),
        ("redis://:hunter2@host/-1", "database", "number"),
        ("redis://:hunter2@host/0/", "database", "number"),
        ("redis://:hunter2@host?db=1", "'db'", "as the path"),
        ("redis://host?password=hunter2", "'password'", "before the host"),
        ("redis://:hunter2@host?socket_timeout=5", "'socket_timeout'", "remove it"),
        ("redis://:hunter2@host?ssl=true", "'ssl'", "rediss://"),
        ("rediss://:hunter2@host?ssl_cert_reqs=yes", "'ssl_cert_reqs'", "=required"),
        ("rediss://:hunter2@host?ssl_cert_reqs=required&ssl_cacert=a", "'ssl_cacert'", "correct it"),
        ("amqps://ann:hunter2@host?ssl_ca_certs=a", "'ssl_ca_certs'", "remove it"),
        ("redis://:hunter2/x@host", "malformed", "%2F"),
        ("redis://:12#hunter2@host", "password", "%23"),
        ("redis://:12?hunter2=x@host", "password", "%3F"),
        ("redis://ann:12?hunter2=x@host", "password", "%3F"),
        ("redis://:12;hunter2@host", "password", "%3B"),
        ("redis+tls://:hunter2@host", "not the URL", "rediss://"),
        ("redis+socket://", "no socket", "/path/to/"),
        ("redis+socket:///r.sock?virtual_host=one", "database", "number"),
        ("redis+socket:///r.sock?colour=red", "'colour'", "remove it"),
        ("sentinel://:hunter2@host", "which master", "?master_name="),
        ("sentinel://one?master_name=main;redis://:hunter2@two", "other brokers", "sentinel://two"),
        ("sqla+nosuchdb://ann:hunter2@host", "no database", "sqla+postgresql"),
        ("filesystem://", "folders", "redis://host"),
    ],
)
def test_a_broker_that_cannot_work_is_refused_with_its_remedy(project, broker, said, remedy):
    problem = project.problem(f"name: shop\ncluster:\n  broker: '{broker}'")
    assert (problem.code, problem.line) == ("bad-url", 3)
    assert said in problem.message and remedy in problem.hint and "hunter2" not in str(problem)


@pytest.mark.parametrize(
    ("broker", "module", "remedy"),
    [
        ("sqs://", "boto3", "pip install 'kombu[sqs]'"),
        ("mongodb+srv://host/shop", "pymongo", "pip install 'kombu[mongodb]'"),
        ("redis://host", "redis", "pip install 'scoutdi[celery]'"),
        ("sqla+mysql+pymysql://host/shop", "pymysql", "pip install the database's driver"),
    ],
)
def test_a_broker_without_its_library_gives_the_install_command(project, monkeypatch, broker, module, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    problem = project.problem(f"cluster: {{broker: '{broker}'}}")
    assert (problem.code, problem.hint) == ("missing-extra", remedy) and module in problem.message


@pytest.mark.parametrize(
    ("broker", "warnings"),
    [
        ("redis://", []),
        ("REDIS://ann:p@ss:hunter2@[::1]:6379/15", []),
        ("redis://:hunter2%2F%3B@host/", []),
        ("redis+socket:///run/redis.sock?virtual_host=2", []),
        ("amqp://ann:hunter2@one//?heartbeat=30;two;amqps://three;", []),
        ("rediss://host?ssl_cert_reqs=required", []),
        ("rediss://host?ssl_ca_certs=/etc/ca.pem", []),
        ("rediss://:hunter2@host", ["unchecked-certificate"]),
        ("rediss://host?ssl_cert_reqs=CERT_NONE", ["unchecked-certificate"]),
        ("redis://one;rediss://:hunter2@two", ["unchecked-certificate"]),
        ("redis://one;redis://:hunter2@two/orders", ["bad-url"]),
        ("memory://", ["bad-url"]),
    ],
)
def test_a_broker_that_can_work_is_accepted_with_at_most_a_warning(project, caplog, broker, warnings):
    project.load(f"cluster: {{broker: '{broker}'}}")
    assert re.findall(r"warning\[(.*?)\]", caplog.text) == warnings and len(caplog.records) == len(warnings)
    assert "hunter2" not in caplog.text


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
