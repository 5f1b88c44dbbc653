"""Where an error of a bean comes from the app's Python code, `check` points there and names the fix."""

import pytest

import scoutdi

BEANS = "beans:\n  planner: shop:SlotPlanner\n  a: shop:A"
WITH_ARGS = "beans:\n  a: {class: shop:A, args: {host: x}}"
JOB = BEANS + "\njobs:\n  j: {run: a.purge, every: 1h}"
HERE = "  # <-"
BASES = """
class SlotPlanner: ...
class Calendar(abc.ABC):
 @abc.abstractmethod
 def is_free(self): ...
"""


@pytest.mark.parametrize(
    ("manifest", "code", "problem_code", "hint"),
    [
        (
            BEANS,
            "class A(Calendar):\n def isfree(self): ..." + HERE,
            "abstract-class",
            "'isfree' to 'is_free'",
        ),
        (
            BEANS + "\n  b: shop:B",
            "class B(Calendar):\n @staticmethod\n def isFree(): ...  # <-\nclass A(B): ...",
            "abstract-class",
            "'isFree' to 'is_free'",
        ),
        (BEANS, "class A(Calendar): ..." + HERE, "abstract-class", "define 'is_free' in A"),
        (
            BEANS,
            "class A:\n def __init__(self,\n  planner): ..." + HERE,
            "missing-argument",
            "'planner: SlotPlanner'",
        ),
        (
            BEANS,
            "class A:\n def __init__(self, config, texts): ..." + HERE,
            "missing-argument",
            "'config: Config' and 'texts: Texts'",
        ),
        (
            BEANS,
            "class A:\n def __init__(self, app: App,\n  x): ..." + HERE,
            "missing-argument",
            "add a type hint",
        ),
        (JOB, "class A:\n def purge(self, slot_planner): ..." + HERE, "missing-argument", ": SlotPlanner'"),
        (BEANS, "@dataclass\nclass A:\n p: 'SlotPlaner'" + HERE, "unresolved-hint", "mean 'SlotPlanner'"),
        (
            BEANS,
            "class A:\n def __init__(self, j: 'JobManager'): ..." + HERE,
            "unresolved-hint",
            "from scoutdi import",
        ),
        (
            BEANS,
            "if TYPE_CHECKING:\n from other import Q  # <-\n@dataclass\nclass A:\n p: 'Q'\n q: 'list[Q]'",
            "unresolved-hint",
            "not under TYPE_CHECKING",
        ),
        (
            WITH_ARGS,
            "class A:\n def __init__(self, hots): self.h = host" + HERE,
            "unknown-argument",
            "'hots' to 'host'",
        ),
        (
            WITH_ARGS,
            "@dataclass\nclass A:\n hots: str  # <-\n def f(self): self.host",
            "unknown-argument",
            "'hots' to 'host'",
        ),
        (WITH_ARGS, "@dataclass\nclass A:\n host = 'a'" + HERE, "unknown-argument", "'host: str = ...'"),
        (
            JOB,
            "class A:\n def prge(self): ...  # <-\n def f(self): self.purge()",
            "unknown-method",
            "'prge' to",
        ),
    ],
)
def test_the_code_is_to_blame(checker, manifest, code, problem_code, hint):
    assert "app.yaml:" in checker.finds(manifest, BASES + code, problem_code, hint, "error")["message"]


@pytest.mark.parametrize(
    ("manifest", "code", "problem_code", "hint"),
    [
        (BEANS, "class A(Calendar): ...\nclass B(A):\n def is_free(self): ...", "abstract-class", "'shop:B'"),
        (BEANS, "class A:\n def __init__(self, host): ...", "missing-argument", "type hint at shop.py:12"),
        (WITH_ARGS, "class A:\n def __init__(self, host, planner): ...", "missing-argument", "shop.py:12"),
        (WITH_ARGS, "class A:\n def __init__(self, hots): ...", "unknown-argument", "correct shop.py:12"),
        (JOB, "class A:\n def prge(self): ...", "unknown-method", "correct shop.py:12"),
    ],
)
def test_the_manifest_is_as_likely_to_be_wrong(checker, manifest, code, problem_code, hint):
    checker.finds(manifest + HERE, BASES + code, problem_code, hint, "error")


def test_a_missing_bean_names_the_line_that_lacks_a_hint_or_a_base(checker):
    code = BASES + "@dataclass\nclass A:\n calendar: Calendar\nclass LocalCalendar: ...\n"
    checker.finds(BEANS + HERE + "\n  c: shop:LocalCalendar", code, "missing-bean", "at shop.py:14", "error")
    manifest = BEANS + "\n  calendar: {factory: shop:make}"
    checker.finds(manifest, code + "def make(): return 1" + HERE, "missing-bean", "a return hint", "error")


@pytest.mark.parametrize(
    "other", ["", "\n  d: {class: shop:Remote, when: {profile: prod}}\nprofiles: {prod: {}}"]
)
def test_a_class_with_all_methods_of_the_missing_type_is_to_blame(checker, other):
    code = BASES + "@dataclass\nclass A:\n calendar: Calendar\nclass Remote(Calendar): ...\n"
    code += "class LocalCalendar:  # <-\n def is_free(self): ..."
    problem = checker.finds(
        BEANS + "\n  c: shop:LocalCalendar" + other, code, "missing-bean", "inherit", "error"
    )
    assert "app.yaml:3" in problem["message"]


def test_an_exception_of_several_lines_at_import(checker):
    code = "import pydantic\nclass A(pydantic.BaseModel):\n key: str\nA(password='hunter2')" + HERE
    problem = checker.finds("beans: {a: shop:A}", code, "import-failed", "give 'key' a valid value", "error")
    assert problem["message"].endswith("1 validation error for A")
    problem = checker.finds(
        "beans: {a: shop:A}", r"raise OSError('a\n  b')" + HERE, "import-failed", "", "error"
    )
    assert problem["message"].endswith("OSError: a b")


def test_a_plain_load_points_to_the_manifest(checker):
    checker.problems(BEANS, BASES + "class A:\n def __init__(self, planner): ...")
    with pytest.raises(scoutdi.ManifestError) as raised:
        scoutdi.load("app.yaml")
    assert [(each.file, each.line) for each in raised.value.problems] == [("app.yaml", 3)]


FORWARDERS = [
    "def make(**options) -> A: return A(**options)",
    "class make(A):\n def __init__(self, **options): super().__init__(**options)",
]
FORWARDED = "beans:\n  a: {factory: shop:make, args: {host: x, port: 1}}"


@pytest.mark.parametrize("forwarder", FORWARDERS)
@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("class A:\n def __int__(self, host, port): ...  # <-", "'__init__'"),
        ("class A:\n def _init_(self, host): ...  # <-", "'__init__'"),
        ("class A:\n def __innit__(self, **rest): self.rest = rest  # <-", "'__init__'"),
        (
            "class B:\n def __init__(self): ...\nclass A(B):\n def init(self, host, port): ...  # <-",
            "'__init__'",
        ),
        ("class A:  # <-\n host: str\n port: int", "add @dataclass"),
    ],
)
def test_kwargs_reach_a_class_that_lacks_its_constructor(checker, project, caplog, forwarder, code, hint):
    problem = checker.finds(FORWARDED, f"{code}\n{forwarder}", "unknown-argument", hint)
    assert "app.yaml:2" in problem["message"]
    project.load()
    assert hint in caplog.text and "remove it" not in caplog.text


def test_a_misspelt_constructor_is_one_problem_however_it_is_reached(checker):
    code = f"class A:\n def __int__(self, host='', port=1): ...  # <-\n{FORWARDERS[0]}"
    checker.finds(FORWARDED + "\n  b: shop:A", code, "unknown-argument", "'__init__'")
    checker.finds(WITH_ARGS.replace("host", "other"), code, "unknown-argument", "'__init__'", "error")


def test_a_conversion_to_int_is_no_misspelt_constructor(checker):
    code = f"class A:\n def __int__(self): return 1\n{FORWARDERS[0]}"
    checker.finds(FORWARDED.replace(", port: 1", "") + HERE, code, "unknown-argument", "remove it")
