"""The plugins `web` and `cluster`. The tests of their keys are with those of their features."""

import json

import pytest

SITE = "def site(environ, start_response): ...\nnothing = None"


@pytest.mark.parametrize(
    ("manifest", "imported"),
    [
        ("beans: {one: {value: 1}}", []),
        ("web: {app: 'site_of_tests:site'}", ["scoutdi.plugins.web"]),
        ("cluster: {lease: 1m}", ["scoutdi.plugins.cluster"]),
    ],
)
def test_only_the_plugin_of_a_section_is_imported(project, manifest, imported):
    project.write("app.yaml", manifest)
    project.write("site_of_tests.py", SITE)
    project.write(
        "plain.py",
        """
        import sys, scoutdi, scoutdi.cli

        with scoutdi.load():
            packages = ["scoutdi.plugins.web", "scoutdi.plugins.cluster", "scoutdi.web"]
            packages += ["scoutdi.endpoints", "scoutdi.jobs.hooks", "scoutdi.runtime"]  # Neither needs these.
            print([name for name in packages if name in sys.modules])
        """,
    )
    process = project.spawn(module="plain")
    assert (process.wait(), process.output) == (0, f"{imported}\n")


@pytest.mark.parametrize("manifest", ["cluster:", "cluster: {}", "cluster: {url: null}"])
def test_a_cluster_section_without_keys_opens_no_store(project, manifest):
    project.start(manifest)
    assert not (project.folder / ".scoutdi").exists()


@pytest.mark.parametrize("section", ["web: {app: 'site_of_tests:site', port: -1}", "cluster: {lease: 1ms}"])
def test_a_mistake_in_the_section_hides_no_unknown_bean(project, section):
    project.write("site_of_tests.py", SITE)
    problems = project.problems(section + "\nbeans: {one: {class: 'builtins:list', needs: [absent]}}")
    assert [problem.code for problem in problems] == ["bad-value", "unknown-bean"]


def test_a_variable_that_is_none_is_no_application(project):
    project.write("site_of_tests.py", SITE)
    assert project.problem("web: {app: 'site_of_tests:nothing'}").code == "not-an-application"


def test_the_schema_of_an_app_is_made_without_importing_its_web_app(project):
    project.write("app.yaml", "web: {app: 'loud:site'}")
    project.write("loud.py", "open('imported', 'w').close()")
    assert "web" in json.loads(project.cli("schema", "app.yaml").stdout)["properties"]
    assert not (project.folder / "imported").exists()


def listed(project, key, manifest):
    project.write("app.yaml", manifest)
    rows = json.loads(project.cli(key, "--json").stdout)["rows"]
    return [(row["setting"], row["value"]) for row in rows]


def test_the_listing_of_web_has_the_checked_settings(project):
    project.write("site_of_tests.py", SITE)
    rows = dict(listed(project, "web", "web: {app: 'site_of_tests:site', workers: 2, root_path: /api/}"))
    expected = {
        "app": "site_of_tests:site",
        "interface": "WSGI",
        "port": 8000,
        "workers": 2,
        "root_path": "/api",
    }
    assert rows.items() >= expected.items()


def test_the_listing_of_cluster_shows_the_default_store_and_does_not_create_it(project):
    rows = listed(project, "cluster", "cluster: {lease: 1m}")
    assert rows == [
        ("url", f"sqlite:///{project.folder}/.scoutdi/cluster.db"),
        ("lease", "1m"),
        ("history", "30d"),
    ]
    assert not (project.folder / ".scoutdi").exists()


def test_the_listing_of_cluster_masks_each_password(project):
    url, broker = (
        "postgresql://shop:hunter22@db.invalid/shop",
        "redis://:x@one.invalid;redis://:a%2Fb@two.invalid",
    )
    rows = listed(project, "cluster", f"name: shop\ncluster: {{url: '{url}', broker: '{broker}'}}")
    assert [value for key, value in rows if key in ("url", "broker")] == [
        "postgresql://shop:***@db.invalid/shop",
        "redis://:***@one.invalid",
        "redis://:***@two.invalid",
    ]


def test_another_tools_name_for_the_section_is_known(project):
    project.write("site_of_tests.py", SITE)
    assert project.problem("server: {app: 'site_of_tests:site'}").hint == "did you mean 'web'?"
