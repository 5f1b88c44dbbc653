"""Factories that return nothing, classes without their constructor, and arguments in `**kwargs`."""

import pytest

FACTORY = "beans: {a: {factory: shop:make}}"
CLASS = "beans: {a: shop:A}"
LOGGED = """
def logged(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        result = function(*args, **kwargs)
        return result
    return wrapper
"""


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("def make():  # <-\n client = dict()\n client.clear()", "end it with 'return client'"),
        ("def make() -> Exception:  # <-\n Exception()", "write 'return' in front of 'Exception'"),
        ("async def make() -> dict | None:  # <-\n client = dict()\n return", "'return client'"),
        ("def make(a=1) -> dict:  # <-\n if a: raise ValueError\n def inner(): return 1", "'return'"),
        (LOGGED + "@logged\ndef make():  # <-\n client = dict()", "'return client'"),
        ("@functools.cache\ndef make() -> dict:  # <-\n client = dict()", "'return client'"),
        ("@contextlib.contextmanager\ndef make():  # <-\n client = dict()", "'yield client'"),
        ("def inner(a):  # <-\n client = dict()\nmake = functools.partial(inner, 1)", "'return client'"),
        (
            "def deco(f):\n def wrapper():  # <-\n  f()\n return wrapper\n@deco\ndef make(): return 1",
            "of 'f'",
        ),
    ],
)
def test_a_factory_that_never_returns(checker, code, hint):
    checker.finds(FACTORY, code, "missing-return", hint)


@pytest.mark.parametrize("factory", ["pool.make", "shop:Pool.create"])
def test_a_method_that_never_returns(checker, factory):
    name = factory.rpartition(".")[2]
    code = f"class Pool:\n @classmethod\n def {name}(cls):  # <-\n  pool = cls()"
    checker.finds(
        f"beans: {{pool: shop:Pool, a: {{factory: {factory}}}}}", code, "missing-return", "return pool"
    )


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ("", "def make() -> None: print"),
        ("", "def make():\n if print: return 1"),
        ("", "def make():\n if print: raise OSError\n else: raise NotImplementedError"),
        ("", "make = lambda: 1"),
        ("", "exec('def make(): pass')"),
        (
            "",
            "def deco(f):\n def w():\n  d = {}\n  f(d)\n  return d\n return w\n@deco\ndef make(d): d",
        ),
        (", scope: application", "def make(): yield 1"),
        (", scope: application, eager: true", "def make(): print()"),
    ],
)
def test_a_correct_factory(checker, keys, code):
    assert checker.problems(f"beans: {{a: {{factory: shop:make{keys}}}}}", code) == []


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("class A:  # <-\n host: str\n port: int", "add @dataclass above 'class A'"),
        ("class A:  # <-\n host: str\n port: int\n def url(self): return self.host", "@dataclass"),
        ("@dataclass\nclass B:\n n: int = 1\nclass A(B):  # <-\n host: str\n port: int", "above 'class A'"),
        ("class B:  # <-\n host: str\n port: int\n@dataclass\nclass A(B): ...", "above 'class B'"),
        ("class A:\n def _init_(self, host, port): ...  # <-", "rename it to '__init__'"),
        ("class A:\n def __int__(self, host, port): ...  # <-", "'__init__'"),
        ("class A:\n def __init(self, host, port): ...  # <-", "'__init__'"),
        ("class A:\n def __inti__(self, host, port): ...  # <-", "'__init__'"),
        ("class A:\n def __init__(host, port): self.host = host  # <-", "def __init__(self, host, port)"),
    ],
)
@pytest.mark.parametrize("args", ["{host: x, port: 1}", "[x, 1]", None])
def test_a_class_without_its_constructor(checker, code, hint, args):
    if args:
        manifest = f"beans: {{a: {{class: shop:A, args: {args}}}}}"
        if args == "[x, 1]" and "n: int" in code:
            manifest = manifest.replace("[x", "[1, x")
        checker.finds(manifest, code, "unknown-argument", hint, "error")
    else:
        checker.finds(
            CLASS, code.replace("__init__(host, port)", "__init__(host, port=1)"), "missing-constructor", hint
        )


def test_a_load_names_dataclass_too(checker, project):
    checker.problems("beans: {a: {class: shop:A, args: {b: 1, c: 2}}}", "class A:\n b: int = 0\n c: int = 0")
    problem = project.problem()
    assert (problem.file, problem.code) == ("app.yaml", "unknown-argument") and "@dataclass" in problem.hint


def test_a_config_prefix_without_dataclass(checker):
    manifest = "beans: {a: {class: shop:A, config_prefix: mail}}"
    code = "class A:  # <-\n host: str = ''\n max_size: int = 1"
    checker.finds(manifest, code, "missing-constructor", "@dataclass")
    manifest += "\nconfig: {values: {mail.host: x, mail.max_size: 2}}"
    checker.finds(manifest, code, "unknown-property", "@dataclass", "error")


def test_a_field_default_without_dataclass(checker):
    checker.finds(
        CLASS,
        "class A:  # <-\n items: list = field(default_factory=list)",
        "missing-constructor",
        "@dataclass",
    )


def test_a_field_that_the_constructor_forgets(checker):
    code = "class A:  # <-\n app: App\n def __init__(self, app: App): ...\n def f(self): return self.app"
    checker.finds(CLASS, code, "missing-constructor", "self.app = app")


@pytest.mark.parametrize(
    "code",
    [
        "class A:\n n: int = 1\n m: ClassVar[int]",
        "class A:\n n: int\n def start(self): self.n = 1",
        "class A:\n n: int\n def __init__(self): vars(self).update(n=1)",
        "class A:\n n: int\n def __getattr__(self, name): ...",
        "class A:\n n: int\ndef prepare(a): a.n = 1",
        "class B:\n def __init__(self): self.n = 1\nclass A(B):\n n: int",
        "class B:\n n: int\nclass A(B):\n n = 1",
        "class B(Protocol):\n n: int\nclass A(B): ...",
        "class B:\n def __init_subclass__(cls): ...\nclass A(B):\n n: int",
        "def fills(cls): return cls\n@fills\nclass A:\n n: int",
        "class M(type): ...\nclass A(metaclass=M):\n n: int",
        "import pydantic\nclass A(pydantic.BaseModel):\n n: int = 1",
        "@dataclass\nclass A:\n n: list = field(default_factory=list)\n m: int = field(init=False)",
        "class A:\n def __int__(self): return 1\n def _init(self, n): ...",
    ],
)
def test_a_class_that_needs_no_dataclass(checker, code):
    assert checker.problems(CLASS, code) == []


def test_attributes_set_a_field(checker):
    assert checker.problems("beans: {a: {class: shop:A, attributes: {n: 1}}}", "class A:\n n: int") == []


BASE = """
class Base:
    def __init__(self, size: int, colour: str = "red"): ...
def build(size, *, colour="red"): return 1
"""
FORWARDERS = [
    "class A(Base):\n def __init__(self, **kw): super().__init__(**kw)",
    "class A(Base):\n def __init__(self, *args, **kw):\n  super().__init__(*args, **kw)\n  self.n = 1",
    "class A(Base):\n def __init__(self, n=1, **kw):\n  if n: print(n)\n  super(A, self).__init__(**kw)",
    "class A(Base):\n def __init__(self, **kw): Base.__init__(self, colour=str(len('a')), **kw)",
    "class Mixin:\n def __init__(self, *a, **kw): super().__init__(*a, **kw)\nclass A(Mixin, Base): ...",
    "class B(Base):\n def __init__(self, n, m, **kw): super().__init__(**kw)\n"
    "class A(B):\n def __init__(self, **kw): super().__init__(n=1, m=self.f(), **kw)\n def f(self): ...",
    "class A:\n def __init__(self, **options): self.inner = Base(**options)",
    "class A:\n def __init__(self, **kw): self.setup(1, **kw)\n def setup(self, n, size): ...",
    "def A(**kw): return build(**kw)",
    "async def A(**kw): return Base(**kw, colour='blue')",
]


@pytest.mark.parametrize("code", FORWARDERS)
def test_forwarded_arguments(checker, project, caplog, code):
    manifest = "beans:\n  a:{}\n    factory: shop:A\n    args: {{{}}}{}"
    assert checker.problems(manifest.format("", "size: 3", ""), BASE + code) == []
    checker.finds(manifest.format("  # <-", "", ""), BASE + code, "missing-argument", "{size: ...}")
    checker.finds(manifest.format("", "sise: 3", "  # <-"), BASE + code, "unknown-argument", "mean 'size'?")
    project.load()
    assert caplog.text.count("did you mean 'size'?") == 1


def test_a_job_forwards_arguments(checker):
    manifest = "jobs: {a: {run: shop:run, args: {size: 1, color: x}}}  # <-"
    checker.finds(manifest, BASE + "def run(**kw): build(**kw)", "unknown-argument", "'colour'")


def test_an_argument_that_reaches_object(checker):
    code = "class A:\n def __init__(self, size=1, **kw): super().__init__(**kw)"
    checker.finds("beans: {a: {class: shop:A, args: {sise: 1}}}  # <-", code, "unknown-argument", "'size'")


def test_kwargs_swallow_the_name_of_a_required_argument(checker):
    manifest = "beans:\n  a:\n    class: shop:A\n    args: {sise: 1}  # <-"
    code = "class A:\n def __init__(self, size: int, **kw): ..."
    checker.finds(manifest, code, "missing-argument", "did you mean 'size'?", "error")


def test_an_argument_that_the_code_passes_too(checker):
    code = BASE + "class A(Base):\n def __init__(self, **kw): super().__init__(3, **kw)"
    checker.finds("beans: {a: {class: shop:A, args: {size: 1}}}  # <-", code, "unknown-argument", "remove it")


@pytest.mark.parametrize(
    "body",
    [
        "kw.pop('extra'); super().__init__(1, **kw)",
        "kw = {}; super().__init__(1, **kw)",
        "self.options = kw",
        "(lambda: kw.clear())(); super().__init__(1, **kw)",
        "super().__init__(1)",
        "self.options = dict(**kw)",
        "Base = print; Base(**kw)",
        "(print if self else Base)(**kw)",
    ],
)
def test_kwargs_that_the_code_handles_itself(checker, body):
    code = f"{BASE}class A(Base):\n def __init__(self, **kw): {body}"
    assert checker.problems("beans: {a: {class: shop:A, args: {extra: 1}}}", code) == []
