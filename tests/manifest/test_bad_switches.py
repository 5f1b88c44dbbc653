"""A mistake in what switches a bean on or off is the only error that is shown for it."""

import pytest


class Mailer: ...


class Smtp(Mailer):
    def flush(self): ...


class Shop:
    def __init__(self, mailer: Mailer): ...


HEAD = """
config:
  properties: {smtp: true, kind: {default: text, choices: [text, html]}, port: 25, unset: {optional: true}}
profiles: {prod: {}}
"""
# Each is fine if its WHEN holds.
USES = {
    "by type": "beans: {mailer: {class: 'm:Smtp', when: WHEN}, shop: 'm:Shop'}",
    "by id": """
beans:
  mailer: {class: 'm:Smtp', when: WHEN}
  shop: {class: 'm:Shop', args: {mailer: {ref: mailer}}, needs: [mailer]}
  wrapper: {class: 'm:Shop', decorates: mailer}
jobs: {flush: {run: mailer.flush}}
main: mailer.flush
""",
    "a tie": "beans: {a: 'm:Smtp', b: {class: 'm:Smtp', when: {not: WHEN}}, shop: 'm:Shop'}",
    "an order": "beans: {a: 'm:Smtp', b: 'm:Smtp', c: {class: 'm:Smtp', order: -1, when: WHEN}, s: 'm:Shop'}",
    "a replacement": "beans: {a: 'm:Mailer', b: {class: 'm:Smtp', replaces: a, when: WHEN}}\nmain: a.flush",
    "a stereotype": """
stereotypes: {s: {when: WHEN}}
beans: {a: {class: 'm:Smtp', stereotypes: s}, b: 'm:Shop'}
""",
    "a scan": "scan: {package: post, subclasses_of: 'm:Mailer', when: WHEN}\nmain: pigeon.flush",
}
BAD = [
    ("{property: smtp}", {"smtp": "maybe"}, "bad-value"),
    ("{property: smpt}", {}, "unknown-property"),
    ("{property: kind}", {}, "bad-value"),
    ("{property: kind, equals: txet}", {}, "bad-value"),
    ("{property: port, equals: many}", {}, "bad-value"),
    ("{property: kind, equals: '${KIND}'}", {}, "unset-variable"),
    ("{property: '${KEY}'}", {}, "unset-variable"),
    ("{property: kind, equal: text}", {}, "unknown-key"),
    ("{propery: smtp}", {}, "unknown-key"),
    ("{equals: a}", {}, "missing-key"),
    ("{profile: prdo}", {}, "unknown-profile"),
    ("{importable: no such}", {}, "bad-name"),
    ("{importable: broken}", {}, "import-failed"),
    ("smtp", {}, "wrong-type"),
    ("[smtp, {property: smtp}]", {}, "wrong-type"),
    ("[{a: 1, b: 2}]", {}, "unknown-key"),
]


@pytest.fixture(autouse=True)
def code(project):
    project.define(Mailer, Smtp, Shop)
    project.write("post.py", "import m\nclass Pigeon(m.Smtp): ...")
    project.write("broken.py", "raise OSError")


@pytest.mark.parametrize("use", USES)
def test_a_bad_condition(project, use):
    project.load(HEAD + USES[use].replace("WHEN", "{property: smtp}"))
    for when, values, code in BAD:
        problems = project.problems(HEAD + USES[use].replace("WHEN", when), values=values)
        assert {(each.code, each.severity) for each in problems} == {(code, "error")}, (when, problems)
        assert len(problems) == 1 or "b: 2" in when


@pytest.mark.parametrize("use", USES)
def test_a_missing_value_a_misspelt_key_and_a_misspelt_active_profile(project, use):
    required = HEAD.replace("smtp: true", "smtp: {type: bool}")
    assert (
        project.problem(required + USES[use].replace("WHEN", "{property: smtp}")).code == "missing-property"
    )
    manifest = HEAD + USES[use].replace("WHEN", "{profile: prod}")
    assert project.problem(manifest, profiles=["prdo"]).code == "unknown-profile"
    assert project.problem(manifest.replace("when:", "wehn:"), profiles=["prod"]).code == "unknown-key"


def test_what_a_misspelt_profile_would_have_supplied_is_not_missed(project):
    manifest = """
        config: {properties: {url: {type: str}}}
        beans: {shop: 'm:Shop', cart: {class: 'm:Smtp', scope: visit}, sample: 'absent:Sample'}
        jobs: {flush: {run: 'os:getcwd', cron: never}}
        profiles:
          prod: {config: {values: {url: a}}, beans: {sample: null}, scopes: {visit: {}}}
    """
    assert [each.code for each in project.problems(manifest, profiles=["prdo"])] == [
        "bad-cron",
        "unknown-profile",
    ]


def test_other_mistakes_are_still_shown(project):
    manifest = """
        beans:
          a: {class: 'm:Smtp', when: {property: one}}
          b: {class: 'm:Smtp', when: {property: two}}
          c: {class: 'm:Shop', args: {mailer: {ref: nobody}}, scope: nowhere}
    """
    codes = [each.code for each in project.problems(HEAD + manifest.replace("\n        ", "\n"))]
    assert codes == ["unknown-property", "unknown-property", "unknown-bean", "unknown-scope"]


def test_a_misspelt_profile_that_breaks_nothing_stays_a_warning(project, caplog):
    app = project.start(HEAD + "beans: {a: {class: 'm:Smtp', when: {not: {profile: prdo}}}}")
    assert app.get("a") and "warning[unknown-profile]" in caplog.text


def test_the_properties_of_a_bean_with_a_bad_condition_are_neither_missing_nor_unknown(project):
    class Relay:
        def __init__(self, host: str, port: int = 25): ...

    beans = "beans: {a: {class: 'm:Relay', config_prefix: relay, when: WHEN}, b: {value: '${relay.port}'}}"
    for when, values, code in [case for case in BAD[:-1] if "prdo" not in case[0] and "txet" not in case[0]]:
        for more in ({}, {"relay.host": "mail"}):
            manifest = HEAD + beans.replace("WHEN", when)
            problems = project.problems(manifest, Relay, values=values | more)
            assert [each.code for each in problems] == [code], (when, problems)


def test_a_misspelt_choice_that_breaks_nothing_stays_a_warning(project, caplog):
    beans = "beans: {a: {class: 'm:Smtp', when: {property: kind, equals: VALUE}}}"
    for value in ("html", "sms"):
        project.load(HEAD + beans.replace("VALUE", value))
    assert not caplog.text
    assert project.start(HEAD + beans.replace("VALUE", "htlm")).opt("a") is None
    assert "warning[bad-value]" in caplog.text and "did you mean 'html'?" in caplog.text


@pytest.mark.parametrize(
    ("when", "remedy"),
    [
        ("{property: kind}", "add 'equals'"),
        ("{property: '${kind}', equals: text}", "without ${...}"),
        ("{importable: 'csv:reader'}", "as `import` would take it"),
        ("{property: kind, equals: html}", "'when' switches off 'mailer'"),
    ],
)
def test_the_remedy_fits_the_condition(project, when, remedy):
    assert remedy in project.problem(HEAD + USES["by type"].replace("WHEN", when)).hint
