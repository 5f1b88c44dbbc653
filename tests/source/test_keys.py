"""`check` and dev mode find the literal keys in the app's code that the config or the texts lack."""

import subprocess
import sys

import pytest

MANIFEST = """
config:
  properties:
    mail.host: localhost
    mail.port: {default: 25, aliases: [smtp.port]}
    limits: {type: map, default: {guest: x}}
texts: {bundles: [Texts]}
beans:
  shop: shop:Shop
"""
JOBS = "jobs: {purge: {run: shop.run}}\nprofiles: {prod: {jobs: {report: {run: shop.run}}}}\n"
EMPTY_SHOP = "class Shop: ...\n"


@pytest.fixture(autouse=True)
def texts(project):
    project.write("Texts.properties", "hello=Hello, {name}!\nleft={0} of {1}\nmenu.save=Save\n")


def in_method(statements):
    return f"""
@dataclass
class Shop:
    config: Config
    texts: Texts
    app: App
    def run(self, flag=True, *args, **kwargs):
        {statements}
"""


# Each is a module in which `USE` is a `Config`.
RECEIVERS = [
    "class Shop:\n def __init__(self, c: Config):\n  c USE",
    "class Shop:\n def run(self):\n  self._c USE\n def __init__(self, c: 'Config'): self._c = c",
    "class Shop:\n def __init__(self, c: scoutdi.Config | None): self.__c = c\n def f(self): self.__c USE",
    "class Shop:\n def __init__(self, c: Optional[Config]): self.a, self.b = 1, c\n def f(self): self.b USE",
    "class Shop:\n def __init__(self, c: Annotated[Config, 1]):\n  alias = c\n  lambda: alias USE",
    "class Shop:\n def __init__(self, app: App): self.c = app.config\n def f(self): self.c USE",
    "class Shop:\n def __init__(self, app: App): app.get(Config) USE",
    "class Shop:\n def __init__(self, c: Lazy[Config]): c.get() USE",
    "class Shop:\n def __init__(self, c: Config):\n  now = c.snapshot()\n  now USE",
    "@dataclass\nclass Base:\n c: Config\nclass Shop(Base):\n async def f(self): self.c USE",
    "class Base:\n def __init__(s, c: Config): s.c = c\n def f(s): s.c USE\nclass Shop(Base): ...",
    "@dataclass\nclass Shop:\n app: App\n @property\n def c(s): return s.app.config\n def f(s): s.c USE",
    "class Base:\n def __init__(self, c): self.c = c\nclass Shop(Base):\n"
    " def __init__(self, c: Config): super().__init__(c)\n def f(self): self.c USE",
    "@dataclass\nclass Env:\n c: Config\nclass Shop:\n def f(self, env: Env): env.c USE",
    "from scoutdi import Config as Settings\nclass Shop:\n def f(self, s: Settings): s USE",
    "Settings = Annotated[Config, 1]\nclass Shop:\n def f(self, s: Settings): s USE",
    "if TYPE_CHECKING:\n from scoutdi import Config as C\nclass Shop:\n def f(self, s: 'C'): s USE",
    "from scoutdi.integrations.flask import Injected\nclass Shop: ...\ndef route(c: Injected[Config]): c USE",
    "settings = scoutdi.load_config('app.yaml')\nclass Shop:\n def f(self): settings USE",
    "import pathlib\nHERE = pathlib.Path(__file__).parent\nclass Shop: ...\n"
    "def f(): scoutdi.load_config(HERE / 'app.yaml') USE",
    "@functools.cache\ndef get(): return scoutdi.load_config()\nclass Shop:\n def f(self): get() USE",
    "class Shop: ...\ndef main():\n with scoutdi.load('app.yaml') as app:\n  app.config USE",
]


@pytest.mark.parametrize("code", RECEIVERS)
def test_a_config_is_known_by_its_type(checker, code):
    code = code.replace(" USE", '["mail.hots"]  # <-')
    checker.finds(MANIFEST, code, "unknown-property", "did you mean 'mail.host'?")


@pytest.mark.parametrize(
    ("statement", "code", "hint"),
    [
        ('self.config.get("mail.hots")', "unknown-property", "'mail.host'"),
        ('self.config.get("mail.hots", "x")', "unknown-property", "'mail.host'"),
        ('self.config.get(key="mail.prot", default=1)', "unknown-property", "'mail.port'"),
        ('self.config.get_as("mail.prot", int)', "unknown-property", "'mail.port'"),
        ('self.config.explain("MAIL_PORT")', "unknown-property", "'mail.port'"),
        ('Property(self.config, "mail.prot")', "unknown-property", "'mail.port'"),
        ('self.config["host"]', "unknown-property", "'mail.host'"),
        ('self.config["${mail.host}"]', "unknown-property", "'mail.host'"),
        ('self.config["mail"]["host"]', "unknown-property", "'mail.host', 'mail.port'"),
        ('self.config["quantity"]', "unknown-property", "declare it"),
        ("f\"é {self.config['mail.hots']}\"", "unknown-property", "'mail.host'"),
        ('KEY = "mail.hots"  # <-\n        self.config[KEY]; pass #', "unknown-property", "'mail.host'"),
        ('self.config["limits.guest"]', "unknown-property", 'config["limits"]["guest"]'),
        ('self.config.get("limits.guest", 1)', "unknown-property", 'config["limits"]["guest"]'),
        ('self.app.get("shpo")', "unknown-bean", "'shop'"),
        ('self.app.jobs.run("prge")', "unknown-job", "'purge'"),
        ('self.app.get(scoutdi.JobManager).semaphore("db")', "unknown-semaphore", "under 'semaphores'"),
        ('self.texts.get("helo", name=1)', "undefined-text", "did you mean 'hello'?"),
        ('self.app.texts.get("menu_save")', "undefined-text", "'menu.save'"),
        ('_ = self.texts.get; _("save")', "undefined-text", "'menu.save'"),
        ('self.texts.get("menu.save" if flag else "menu.sav")', "undefined-text", "'menu.save'"),
        ('self.texts.get("quantity", **kwargs)', "undefined-text", "add 'quantity' to Texts.properties"),
        ('self.texts.get("hello")', "missing-text-argument", "pass name=..."),
        ('self.texts.get("hello", locale="de")', "missing-text-argument", "pass name=..."),
        ('self.texts.get("hello", nmae=1)', "missing-text-argument", "passes 'nmae'; write name=..."),
        ('self.texts.get("hello", "Ada")', "missing-text-argument", "not by position: name=..."),
        ('self.texts.get("left", 1)', "missing-text-argument", "pass 2 arguments by position"),
    ],
)
def test_a_mistake_in_a_lookup(checker, statement, code, hint):
    checker.finds(
        MANIFEST + JOBS, in_method(statement + ("" if "# <-" in statement else "  # <-")), code, hint
    )


@pytest.mark.parametrize(
    "statement",
    [
        'self.config["mail.host"], self.config["smtp.port"], self.config["limits"]["x"]',
        'self.app.get("shop"), self.app.get("plugin"), self.app.get("shop2"), self.app.opt("shoq")',
        'self.app.register("shops", value=1); self.app.get("shops")',
        'self.app.jobs.run("purge"), self.app.jobs.run("report"), self.app.jobs.find("other")',
        'try: self.app.get("shpo"), self.app.jobs.run("x")\n        except LookupError: pass',
        'self.config.get("mail.user", "nobody"), self.config.get("beta", False)',
        'self.config["beta"] if "beta" in self.config else 0',
        'if "redis.host" not in self.config: return\n        self.config["redis.port"]',
        'try: self.config["beta"]\n        except KeyError: pass',
        'with contextlib.suppress(KeyError): self.config["beta"]',
        'self.config[flag], self.config[f"mail.{flag}"], self.texts.get("a." + flag)',
        'config = {"a": 1}; config["a"]; texts = dict(config); texts.get("a")',
        'config = self.config; config = dict(a=1); config["a"]',
        'config = self.config; [config["a"] for config in args]',
        'self.config["limits"].get("other")',
        'scoutdi.load_config("worker.yaml")["queue"], scoutdi.load(flag).config["queue"]',
        'self.texts.get("hello", name=1, extra=2), self.texts.get("left", 1, 2, locale="de")',
        'self.texts.get("hello", **kwargs), self.texts.get("left", *args)',
        'self.texts.get("hello").format(name=1)',
        'template = self.texts.get("hello"); template.replace("{name}", "Ada")',
        'self.texts.all().get("other")',
    ],
)
def test_a_correct_lookup(checker, statement):
    assert checker.problems(MANIFEST + JOBS, in_method(statement)) == []


def test_with_a_text_provider_only_a_near_miss_counts(checker):
    manifest = MANIFEST + "  more: shop:More"
    provider = "class More(TextProvider):\n def text(self, key, locale): return {'menu.saved': 'x'}.get(key)"
    code = in_method('self.texts.get("menu.saved"), self.texts.get("banner"), self.texts.get("left2")')
    assert checker.problems(manifest, code + provider) == []
    checker.finds(manifest, in_method('self.texts.get("helo")  # <-') + provider, "undefined-text", "'hello'")


def test_the_markers_of_dependency_injector(checker):
    code = EMPTY_SHOP + "from dependency_injector.wiring import Provide\ndef f({}): ..."
    correct = ["shop", "other", "config.mail", "config.mail.host", "config.limits.guest", "config.theirs"]
    parameters = ", ".join(f"p{number}=Provide['{name}']" for number, name in enumerate(correct))
    assert checker.problems(MANIFEST, code.format(parameters)) == []
    wrong = code.format("a: Annotated[str, Provide['config.mail.hots']]") + "  # <-"
    checker.finds(MANIFEST, wrong, "unknown-property", "mail.host'")
    checker.finds(MANIFEST, code.format("a=Provide['shpo']") + "  # <-", "unknown-bean", "'shop'")


def test_an_error_in_a_bean_hides_no_other_key(checker):
    code = in_method(
        'self.texts.get("helo"), self.config["mail.prot"], self.config["gone"], self.texts.get("x")'
    )
    problems = checker.problems(MANIFEST + "  b: {value: '${gone}'}", code)
    assert [each["file"] for each in problems] == ["app.yaml", "shop.py", "shop.py"]


def test_a_class_that_is_only_called_config(checker):
    code = "class Config(dict): ...\nclass Shop:\n def f(self, c: Config, texts): c['a'], texts.get('b')"
    assert checker.problems(MANIFEST, code) == []


def test_the_keys_of_a_config_event(checker):
    code = EMPTY_SHOP + "def on(event: scoutdi.ConfigChanged): 'mail.hots' in event.keys  # <-"
    checker.finds(MANIFEST, code, "unknown-property", "'mail.host'")


def test_modules_are_followed_through_imports_without_running_them(checker, project):
    project.write("parts/__init__.py", "from . import base\nfrom .base import settings")
    project.write("parts/base.py", "import scoutdi\nsettings = scoutdi.load_config()\nraise SystemExit")
    project.write("parts/late.py", "from . import settings\nsettings['mail.hots']  # <-")
    project.write("test_shop.py", "from parts import settings\nsettings['unused']")
    checker.finds(
        MANIFEST, EMPTY_SHOP + "def f():\n from parts import late", "unknown-property", "'mail.host'"
    )


def test_jobs_and_main_are_read_and_libraries_are_not(checker, project):
    code = "from scoutdi import Texts\ndef run(texts: Texts): texts.get('{}')"
    project.write("chores.py", code.format("helo") + "  # <-")
    project.write("site-packages/library.py", code.format("other"))
    manifest = MANIFEST + "paths: [., site-packages]\njobs: {a: {run: library:run}}\nmain: chores:run"
    checker.finds(manifest, EMPTY_SHOP, "undefined-text", "'hello'")


def test_a_manifest_without_bundles_is_one_problem(checker):
    code = in_method('self.texts.get("hello")  # <-\n        self.texts.get("bye")')
    checker.finds("beans: {shop: shop:Shop}", code, "undefined-text", "texts.bundles")


def test_the_hint_names_the_place_of_the_key_that_may_be_the_misspelt_one(checker):
    checker.finds(MANIFEST, in_method('self.config["mail.hots"]  # <-'), "unknown-property", "at app.yaml:3")
    checker.finds(
        MANIFEST, in_method('self.texts.get("helo")  # <-'), "undefined-text", "at Texts.properties:1"
    )


def test_a_key_that_is_misspelt_where_it_is_declared(checker):
    manifest = MANIFEST.replace("mail.host: localhost", "mail.hots: localhost  # <-")
    code = in_method('self.config["mail.host"]')
    checker.finds(
        manifest + "  b: {value: '${mail.host}'}", code, "unknown-property", "'mail.host' here", "error"
    )


def test_one_missing_key_is_one_problem(checker):
    code = in_method('self.texts.get("bye")  # <-\n        self.texts.get("bye")')
    assert "shop.py:14" in checker.finds(MANIFEST, code, "undefined-text", "'bye'")["message"]


@pytest.mark.parametrize(
    "addition",
    [
        "profiles: {prod: {config: {properties: {db.url: x}}, texts: {bundles: [Prod]}}}",
        "profiles: {prod: {imports: [prod.yaml]}}",
        "  db: {class: shop:Db, config_prefix: db, when: {importable: absent}}\n  more: shop:More",
        "profiles: {prod: {beans: {db: {class: shop:Db, config_prefix: db}, more: 'providers:More'}}}",
    ],
)
def test_keys_that_come_from_elsewhere(checker, project, addition):
    project.write("Prod.properties", "banner=Live")
    project.write("prod.yaml", "config: {properties: {db.url: x}}\ntexts: {bundles: [Prod]}")
    provider = "class More(TextProvider):\n def text(self, key, locale): return None\n"
    project.write("providers.py", "from scoutdi import TextProvider\n" + provider)
    code = in_method('self.config["db.url"], self.texts.get("banner")')
    code += "class Db:\n def __init__(self, url: str = ''): ...\n" + provider * ("shop:More" in addition)
    assert checker.problems(MANIFEST + addition, code) == []


@pytest.mark.parametrize(
    "content",
    [b"def (:", b"\xff\xfe\x00", b"# coding: nonsense\n", b"x = " + b"1+" * 5000 + b"1"],
    ids=range(4),
)
def test_a_file_that_cannot_be_parsed_is_skipped(checker, project, content):
    project.write("late.py", content)
    assert checker.problems(MANIFEST, EMPTY_SHOP + "def f():\n import late, absent") == []


def test_the_excerpt_marks_the_key_and_hides_a_default(checker, project):
    checker.problems(MANIFEST, in_method('"é", self.config.get("mail.hots", "hunter2")'))
    output = project.cli("check").output
    line, marks = output.splitlines()[2:4]
    assert line[marks.index("^") :].startswith('"mail.hots"') and "hunter2" not in output


def test_a_reload_in_dev_mode_warns_of_a_text_that_is_gone(checker, project, caplog):
    assert checker.problems(MANIFEST, in_method('self.texts.get("menu.save")')) == []
    app = project.start(dev=True)
    project.write("Texts.properties", "hello=Hello")
    app.reload()
    app.reload()
    assert caplog.text.count("no bundle has the text 'menu.save'") == 1


def test_a_plain_load_reads_no_source(checker, project):
    checker.problems(MANIFEST, in_method('self.texts.get("helo")'))
    script = """
import sys, scoutdi, shop
sys.addaudithook(lambda event, args: event == "open" and "shop.py" in str(args[0]) and print("opened"))
scoutdi.load("app.yaml").reload()
print("scoutdi.source" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout + result.stderr == "False\n"


@pytest.mark.parametrize(
    ("text_format", "correct", "wrong"),
    [
        ("icu", '"cart", count=1', '"cart", cuont=1'),
        ("gettext", '"%(count)d items") % dict(count=1', '"%(count)d items", cuont=1'),
    ],
)
def test_the_arguments_of_other_formats(checker, project, text_format, correct, wrong):
    project.write("icu.properties", "cart={count, plural, one {# item} other {# items}}")
    project.write("gettext/de.po", 'msgid "%(count)d items"\nmsgstr "%(count)d Dinge"\n')
    manifest = MANIFEST.replace("[Texts]", f"[{{path: {text_format}, format: {text_format}}}]")
    assert checker.problems(manifest, in_method(f"self.texts.get({correct})")) == []
    checker.finds(manifest, in_method(f"self.texts.get({wrong})  # <-"), "missing-text-argument", "count=...")
