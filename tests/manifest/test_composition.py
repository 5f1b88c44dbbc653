import copy
import json
import sys

import pytest


class Box:
    def __init__(self, a=None, b=None):
        self.content = a, b

    def open(self):
        self.content += ("opened",)

    def seal(self):
        self.content += ("sealed",)


def test_imports_merge_in_order_and_a_file_loads_once(project):
    project.write("parts/a.yaml", "imports: [../common.yaml]\nversion: a\nbeans: {a: {value: a}}")
    project.write("parts/b.yml", "imports: [../common.yaml]\nversion: 1.10\nname: b\nbeans: {b: {value: b}}")
    project.write("common.yaml", "beans: {common: {value: common}}")
    app = project.start(
        "imports: ['parts/*.y*ml', {file: absent.yaml, optional: true}]\nname: app\nbeans: {z: {value: z}}"
    )
    assert (app.name, app.version, app.all(str)) == ("app", "1.10", ["common", "a", "b", "z"])


def test_paths_and_imports_from_a_package(project):
    project.write("lib/plugin/__init__.py", "class Tool: ...")
    project.write(
        "lib/plugin/beans.yaml",
        "config: {files: [plugin.properties], properties: {size: 1}}\nbeans: {tool: 'plugin:Tool'}",
    )
    project.write("lib/plugin/plugin.properties", "size=2")
    app = project.start(
        "paths: [lib]\n"
        "imports: [{package: plugin, file: beans.yaml}, {package: gone, file: x, optional: true}]"
    )
    assert (type(app.get("tool")).__name__, app.config["size"]) == ("Tool", 2)


def test_an_import_may_be_chosen_by_a_variable(project):
    project.write("one.yaml", "name: one"), project.write("two.yaml", "name: two")
    manifest = "imports: ['${stage}.yaml']\nconfig: {properties: {stage: one}}"
    assert [project.load(manifest, env=env).name for env in ({}, {"STAGE": "two"})] == ["one", "two"]


@pytest.mark.parametrize(
    ("section", "noun"),
    [
        ("beans: {x: {value: 1}}", "bean"),
        ("jobs: {x: {run: 'os:getcwd'}}", "job"),
        ("config: {properties: {x: 1}}", "property"),
    ],
)
def test_declaring_twice_cites_both(project, section, noun):
    project.write("base.yaml", f"\n\n\n{section}".encode())
    problem = project.problem(f"imports: [base.yaml]\n{section}")
    assert (problem.code, problem.file, problem.line) == (f"duplicate-{noun}", "app.yaml", 2)
    assert "base.yaml:4" in problem.message


def test_an_import_cycle(project):
    project.write("a.yaml", "imports: [b.yaml]"), project.write("b.yaml", "imports: [a.yaml]")
    assert "a.yaml -> b.yaml -> a.yaml" in project.problem("imports: [a.yaml]").message


PROFILES = """
    beans:
      box: {class: m.Box, args: {a: 1, b: 2}, init: open}
      short: m.Box
      spare: {value: 1}
    jobs:
      tick: {run: "os:getcwd", every: 1h}
    profiles:
      dev: {beans: {box: {args: {a: dev}}, short: {scope: application}}}
      lean: {beans: {spare: null, box: {init: null, args: {b: lean}}}, jobs: {tick: {cron: "@yearly"}}}
      other: {imports: [more.yaml], beans: {short: {value: 5}}}
      empty:
"""


def test_profiles_set_keys_whole_in_the_order_given(project):
    project.write("more.yaml", "beans: {more: {value: 6}}")

    def box(**options):
        return project.start(PROFILES, Box, **options).get("box").content

    assert box() == box(profiles=["empty"]) == (1, 2, "opened")
    assert box(dev=True) == ("dev", None, "opened")
    assert box(profiles=["dev", "lean"]) == box(env={"SCOUTDI_PROFILES": "dev, lean"}) == (None, "lean")
    assert box(profiles=["lean", "dev"], env={"SCOUTDI_PROFILES": "other"}) == ("dev", None)
    app = project.start(profiles=["lean", "other"])
    assert (app.opt("spare"), app.get("short"), app.get("more")) == (None, 5, 6)
    assert app.jobs.find("tick")[0].next_run.timetuple()[1:4] == (1, 1, 0)
    assert project.problem(profiles=["laen"]).hint == "did you mean 'lean'?"


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("{property: flag}", True),
        ("{not: {property: flag}}", False),
        ("{property: unset}", False),
        ("{property: size, equals: 02}", True),
        ("{property: country, equals: NO}", True),
        ("{property: country, equals: no}", False),
        ("{importable: json}", True),
        ("{importable: absent.module}", False),
        ("{profile: live}", True),
        ("[{profile: live}, {profile: idle}]", False),
    ],
)
def test_when(project, condition, holds):
    app = project.start(
        f"""
        config: {{properties: {{flag: true, size: 2, country: NO, unset: {{type: bool, optional: true}}}}}}
        beans:
          yes: {{value: 1, when: {condition}}}
          no: {{class: "{"m:Box" if not holds else "gone:X"}", when: {{not: {condition}}}}}
        jobs: {{job: {{run: "{"os:getcwd" if holds else "gone:x"}", cron: "@yearly", when: {condition}}}}}
        profiles: {{live: , idle: }}
        """,
        Box,
        profiles=["live"],
    )
    assert [bool(app.opt("yes")), not app.opt("no"), bool(app.jobs.find("job"))] == [holds] * 3


def test_stereotypes_stack_and_lists_add_up(project):
    app = project.start(
        """
        stereotypes:
          shared: {scope: application, init: open, args: {a: shared}}
          boxed: {stereotypes: shared, class: m.Box, args: {a: boxed}}
        beans:
          one: {stereotypes: [boxed], init: [seal]}
          two: {stereotypes: [shared, boxed], scope: transient, args: {b: own}}
        """,
        Box,
    )
    assert (app.get("one").content, app.get("two").content) == (
        ("boxed", None, "opened", "sealed"),
        (None, "own", "opened"),
    )
    assert app.get("one") is app.get("one") and app.get("two") is not app.get("two")


def test_scan(project):
    project.write(
        "shop/__init__.py",
        "import abc\nclass Base: ...\nclass Abstract(Base, abc.ABC):\n  @abc.abstractmethod\n"
        "  def x(self): ...",
    )
    project.write(
        "shop/web.py",
        "from shop import *\nclass HTTPHandler(Base): ...\nclass Declared(Base): ...\n"
        "class Off(Base): ...\nclass Old(Base): ...\nclass Other: ...",
    )
    project.write(
        "shop/deep/__init__.py", "from shop.web import HTTPHandler\nclass V2Handler(HTTPHandler): ..."
    )
    project.write("shop/broken.py", "1 / 0")
    project.write("shop/__main__.py", "1 / 0")
    app = project.start(
        """
        scan: [{package: shop, subclasses_of: "shop:Base", exclude: [shop.broken, "shop.web:Old"],
                scope: application}]
        beans:
          mine: {class: "shop.web:Declared", order: 1}
          off: {class: "shop.web:Off", when: {importable: gone}}
        """
    )
    base = type(app.get("mine")).__base__
    assert [type(each).__name__ for each in app.all(base)] == ["Declared", "V2Handler", "HTTPHandler"]
    assert app.get("http_handler") is app.get("http_handler")
    app.unregister("v2_handler")
    assert len(app.all(base)) == 2


def test_extensions_add_change_and_veto(project):
    def extend(manifest):
        manifest["beans"]["added"] = {"class": "m:Box", "args": ["new"]}
        manifest["beans"]["short"]["scope"] = "application"
        del manifest["beans"]["vetoed"]

    def spoil(manifest):
        manifest["beans"]["short"]["scoep"] = "request"

    def refuse(manifest):
        raise ValueError("not on my watch")

    manifest = "version: 1.10\nbeans: {short: m.Box, vetoed: 'gone:X'}\nextensions: [%s]"
    app = project.start(manifest % "'m:extend'", Box, extend, spoil, refuse)
    assert (app.get("added").content, app.version) == (("new", None), "1.10") and app.get("short") is app.get(
        "short"
    )
    problem = project.problem(manifest % "'m:extend', 'm:spoil'")
    assert (problem.code, problem.line) == ("unknown-key", 3)
    assert "not on my watch" in project.problem(manifest % "'m:extend', 'm:refuse'").message


def test_anchors_merges_and_empty_sections(project):
    app = project.start(
        """
        x-first: &first {class: m.Box, args: [1]}
        x-second: &second {args: [2], init: open}
        config:
        jobs:
        beans:
          box: {<<: [*first, *second], init: seal, scope: }
        """,
        Box,
    )
    assert app.get("box").content == (1, None, "sealed")


def test_a_json_manifest(project):
    import scoutdi

    path = project.write(
        "app.json",
        json.dumps(
            {"$schema": "x", "beans": {"v": {"value": ["\U0001f600/\\ud83d", 1e30, None]}}}, indent="\t"
        ),
    )
    with scoutdi.load(path) as app:
        assert app.get("v") == ["\U0001f600/\\ud83d", 1e30, None]


def test_variables_work_in_any_value(project):
    app = project.start(
        """
        name: ${NAME:unnamed}
        config: {properties: {scope: application, first: 1}}
        beans:
          b: {class: m.Box, order: 2}
          a: {class: m.Box, scope: "${scope}", order: "${first}", eager: "${EAGER}", args: ["$${x} ${first}"]}
        """,
        Box,
        env={"EAGER": "Yes"},
    )
    assert (app.name, app.get(Box).content[0]) == ("unnamed", "${x} 1") and app.get("a") is app.get("a")


def test_a_missing_import_hides_only_the_problems_that_it_may_have_caused(project):
    problems = project.problems(
        "imports: [gone.yaml]\nbeans: {a: {class: m.Box, args: {a: {ref: there}, c: 1}}}", Box
    )
    assert [problem.code for problem in problems] == ["missing-file", "unknown-argument"]


def test_an_empty_section_of_a_profile_changes_nothing(project):
    manifest = (
        "config: {properties: {a: 1}, values: {a: 2}}\nbeans: {b: {value: 3}}\n"
        "profiles: {p: {beans: , config: }, q: {config: {values: }}}"
    )
    app = project.start(manifest, profiles=["p", "q"])
    assert (app.config["a"], app.get("b")) == (2, 3)


def test_null_in_a_profiles_values(project):
    config = project.load(
        """
        config: {properties: {m: {default: {a: x, b: x}}, d.a: 0, d.b: 0}, values: {d.a: 1, d: {b: 2}}}
        profiles: {p: {config: {values: {m: {a: null}, d: null}}}}
        """,
        profiles=["p"],
    ).config
    assert dict(config) == {"m": {"b": "x"}, "d.a": 0, "d.b": 0}


def test_a_failed_condition_keeps_the_later_ones_from_importing(project):
    project.write("boom.py", "1 / 0")
    manifest = (
        "config: {properties: {f: false}}\nbeans: {b: {value: 1, when: [{property: f}, {importable: boom}]}}"
    )
    assert project.start(manifest).opt("b") is None
    assert project.problem("beans: {b: {value: 1, when: {importable: '${X}'}}}").code == "bad-name"


def test_a_scan_enters_plain_folders_and_a_profile_removes_what_it_found(project):
    project.write("shop/__init__.py", "class Base: ...\nclass Gone(Base): ...")
    project.write("shop/plain/deep.py", "from shop import Base\nclass Deep(Base): ...")
    app = project.start(
        "scan: {package: shop, subclasses_of: shop.Base}\nprofiles: {p: {beans: {gone: null}}}",
        profiles=["p"],
    )
    assert app.opt("deep") and not app.opt("gone")


def test_an_extension_may_copy_text_but_not_return_a_manifest(project):
    def clone(manifest):
        manifest["beans"]["twin"] = copy.deepcopy(manifest["beans"]["version"])

    def returns(manifest):
        return {**manifest}

    manifest = "beans: {version: {value: 1.10, provides: 'builtins:str'}}\nextensions: ['m:%s']"
    assert project.start(manifest % "clone", clone, returns).get("twin") == "1.10"
    assert "in place" in project.problem(manifest % "returns").message


def test_a_path_goes_up_from_where_a_linked_folder_really_is(project):
    (
        project.write("releases/v1/a.yaml", "imports: ../common.yaml"),
        project.write("releases/common.yaml", "name: right"),
    )
    project.write("common.yaml", "name: wrong")
    (project.folder / "current").symlink_to("releases/v1")
    assert project.load("imports: current/a.yaml").name == "right"


@pytest.mark.parametrize(
    "key", ["paths: %s", "imports: %s*", "texts: {bundles: %s/T}", "config: {files: {dir: %s}}"]
)
def test_a_name_too_long_for_the_system(project, key):
    if key.endswith("*") and sys.version_info >= (3, 14):  # There pathlib hides the error, so it only misses.
        assert project.load("name: shop\n" + key % ("x" * 300)).name == "shop"
        return
    assert project.problems(key % ("x" * 300))[0].code in ("unreadable-file", "missing-file")


def test_a_scan_that_is_switched_off_imports_nothing(project):
    project.write("shop.py", "class Base: ...\nclass Found(Base): ...")
    scans = [
        "{package: gone, subclasses_of: gone.Base, when: {importable: gone}}",
        "{package: shop, subclasses_of: shop.Base, when: {importable: shop}}",
    ]
    assert type(project.start(f"scan: [{', '.join(scans)}]").get("found")).__name__ == "Found"
