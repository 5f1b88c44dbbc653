"""Problems whose place or remedy depends on who is at fault."""

import pytest

import scoutdi


class Session:
    def commit(self): ...

    def rollback(self): ...


def use(session: Session): ...


class Pool:
    def __init__(self, size: int):
        assert size < 10


class Client:
    def __init__(self, pool: Pool): ...


def test_only_a_job_is_told_to_get_a_transaction(project):
    manifest = """
        beans: {session: {class: m:Session, scope: transaction}}
        jobs: {export: {run: m:use}}
        main: m:use
    """
    job, main = project.problems(manifest, Session, use)
    assert job.hint == "give it 'transaction: required'"
    assert main.hint.startswith("ask for it as Lazy")


@pytest.mark.parametrize(
    ("source", "hint"),
    [("import absent_framework", "install it, or move 'web' into a profile"), ("", "define it there")],
)
def test_web_is_not_told_to_use_a_condition_that_it_cannot_have(project, source, hint):
    project.write("site_.py", source)
    assert project.problem("web: {app: site_:app}").hint.startswith(hint)


def test_a_failed_refresh_blames_the_innermost_bean(project):
    manifest = """
        config: {properties: {size: 1}}
        beans:
          client: {class: m:Client, scope: application, eager: true, refresh: true}
          pool: {class: m:Pool, args: ["${size}"]}
    """
    app = project.start(manifest, Client, Pool)
    project.write("app.yaml", manifest.replace("size: 1", "size: 10"))
    with pytest.raises(scoutdi.ManifestError) as raised:
        app.reload()
    [problem] = raised.value.problems
    assert problem.line == 4 and problem.message.startswith("bean 'pool' could not be rebuilt")


@pytest.mark.parametrize(
    ("default", "message"),
    [("pa${ssw0rd}", "a ${...} in this secret is not set"), ("${DB_PASSWORD}", "${DB_PASSWORD} is not set")],
)
def test_an_unset_name_in_a_secret_shows_only_if_it_is_a_variables(project, default, message):
    problem = project.problem(f"config: {{properties: {{token: {{secret: true, default: '{default}'}}}}}}")
    assert problem.message == message


@pytest.mark.parametrize("keys", ["class: m:Client, args: [{ref: pol_N}]", "factory: pol_N.make"])
def test_only_the_first_of_very_many_unknown_ids_get_a_suggestion(project, keys):
    entries = f"  pool_N: {{class: m:Pool, args: [1]}}\n  client_N: {{{keys}}}\n"
    manifest = "beans:\n" + "".join(entries.replace("N", str(number)) for number in range(60))
    problems = project.problems(manifest, Client, Pool)
    assert [each.code for each in problems] == ["unknown-bean"] * 60
    assert sum("did you mean" in each.hint for each in problems) == 50
