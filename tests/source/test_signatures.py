"""Methods that do not fit the way in which scoutdi calls them."""

import json
import subprocess
import sys

import pytest

EVENTS = "class Event: ...\nclass Paid(Event): ...\nclass Shipped(Event): ...\nclass A:\n "
OBSERVER = "beans: {a: {class: shop:A, observes: {on: shop:Paid}}}"
TARGET = "class T:\n def get(self): return 1\nclass U:\n async def get(self): return 1\nclass A:\n "
INTERCEPTED = "beans: {a: shop:A, t: {class: shop:T, interceptors: [a]}}"
AWAITED = INTERCEPTED.replace(":T", ":U")
PROVIDER = "class A(TextProvider):\n "
HANDLER = "beans: {a: {class: shop:A, replaces: exception_handler}}"
MEMBER = "beans: {a: {class: shop:A, scope: transaction}}"
MAILER = """
class Mailer:
 def send(self): ...
 def close(self): ...
class Sender(Protocol):
 def send(self): ...
 def close(self): ...
@dataclass
class News:
 mailer: Mailer
 def run(self): self.mailer.send()
class A:
 """
REPLACED = "beans: {m: shop:Mailer, n: shop:News, a: {class: shop:A, replaces: m}}"
DECORATED = REPLACED.replace("replaces", "decorates")
HERE = "  # <-"


def bean(keys=""):
    return f"beans: {{a: {{class: shop:A, scope: application, {keys}}}}}"


@pytest.mark.parametrize(
    ("manifest", "code", "hint"),
    [
        (
            OBSERVER + HERE,
            EVENTS + "def on(self, e: Shipped): ...",
            "observe shop:Shipped, or hint 'e' as Paid",
        ),
        (OBSERVER + HERE, EVENTS + "async def on(self, e: 'Shipped | None'): ...", "shop:Shipped"),
        (OBSERVER + HERE, EVENTS + "def on(self, e: scoutdi.TextsChanged): ...", "scoutdi:TextsChanged"),
        (OBSERVER + HERE, EVENTS + "def on(self, order_id: int): ...", "the event itself"),
        (OBSERVER.replace("Paid", "Event") + HERE, EVENTS + "def on(self, e: Paid): ...", "shop:Paid"),
        (OBSERVER, EVENTS + "def on(self, e): yield" + HERE, "remove 'yield'"),
        (INTERCEPTED, TARGET + "async def intercept(self, call): return 1" + HERE, "without 'async'"),
        (INTERCEPTED, TARGET + "def intercept(self): return 1" + HERE, "def intercept(self, call)"),
        (INTERCEPTED, TARGET + "def intercept(self, f, args): return 1" + HERE, "def intercept(self, call)"),
        (AWAITED, TARGET + "async def intercept_async(call): return 1" + HERE, "intercept_async(self, call)"),
        (bean("init: start"), "class A:\n def start(): ..." + HERE, "def start(self)"),
        (bean("init: start"), "class A:\n def start(self): yield" + HERE, "under 'destroy'"),
        (bean("destroy: stop"), "class A:\n async def stop(self): yield" + HERE, "remove 'yield'"),
        (bean() + "\njobs: {j: {run: a.run}}", "class A:\n def run(app: App): ..." + HERE, "run(self, app)"),
        (bean() + "\nmain: a.run", "class A:\n def run(): ..." + HERE, "def run(self)"),
        ("beans: {a: shop:A, b: {factory: a.make}}", "class A:\n def make(): return 1" + HERE, "make(self)"),
        (bean(), PROVIDER + "async def text(self, key, locale): ..." + HERE, "without 'async'"),
        (bean(), PROVIDER + "def text(self, key): ..." + HERE, "text(self, key, locale)"),
        (HANDLER, "class A:\n def handle(self, job, error): ..." + HERE, "handle(self, error)"),
        (MEMBER, "class A:\n def rollback(self): ...\n def commit(self, x): ..." + HERE, "def commit(self)"),
    ],
)
def test_a_signature_that_does_not_fit(checker, project, caplog, manifest, code, hint):
    checker.finds(manifest, code, "bad-signature", hint)
    project.load()
    assert caplog.text.count("warning[bad-signature]") == 1


@pytest.mark.parametrize(
    ("manifest", "code", "hint"),
    [
        (bean() + HERE, PROVIDER + "def lookup(self, key, locale): ...", "define 'text(self, key, locale)'"),
        (bean(), PROVIDER + "def texts(self, key, locale): ..." + HERE, "rename 'texts' to 'text'"),
        (HANDLER + HERE, "class A: ...", "define 'handle(self, error)'"),
        (HANDLER, "class A(scoutdi.ExceptionHandler):\n def handel(self, e): ..." + HERE, "to 'handle'"),
        (MEMBER, "class A:\n def commit(self): ...\n def roll_back(self): ..." + HERE, "to 'rollback'"),
        (REPLACED + HERE, MAILER + "def close(self): ...", "define 'send'"),
        (REPLACED, MAILER + "def sned(self): ..." + HERE, "rename 'sned' to 'send'"),
        (DECORATED + HERE, MAILER + "def __init__(self, inner: Mailer): ...", "define 'send'"),
        (bean("provides: shop:Sender") + HERE, MAILER + "def send(self): ...", "define 'close'"),
    ],
)
def test_a_method_that_is_missing(checker, manifest, code, hint):
    checker.finds(manifest, code, "unknown-method", hint)


def test_a_return_hint_that_contradicts_provides(checker):
    manifest = "beans: {a: {factory: shop:make, provides: shop:Mailer}}" + HERE
    checker.finds(manifest, MAILER + "pass\ndef make() -> A: return A()", "wrong-type", "provides: shop:A")


def test_any_method_that_uses_self_without_taking_it(checker):
    code = "class A:\n def helper(): ...\n def send(to): self.sent = to" + HERE
    checker.finds(bean(), code, "bad-signature", "def send(self, to)")


def test_an_event_or_a_decorator_without_dataclass(checker):
    code = "class A:\n def on(self, e): ...\nclass Paid:  # <-\n total: int"
    checker.finds(OBSERVER, code, "missing-constructor", "@dataclass")
    code = "class B: ...\nclass A:  # <-\n inner: B"
    checker.finds(
        "beans: {b: shop:B, a: {class: shop:A, decorates: b}}",
        code,
        "missing-argument",
        "@dataclass",
        "error",
    )


def test_an_interceptor_that_drops_the_result(checker):
    code = TARGET + "def intercept(self, call): call.proceed()" + HERE
    checker.finds(INTERCEPTED, code, "missing-return", "return the result")


@pytest.mark.parametrize(
    ("manifest", "code", "problem_code", "hint"),
    [
        (
            AWAITED,
            TARGET + "async def intercept(self, c): ..." + HERE,
            "unknown-method",
            "to 'intercept_async'",
        ),
        (OBSERVER, EVENTS + "def on(self, app: App, e: Paid): ..." + HERE, "missing-bean", "'e' the first"),
        (OBSERVER + HERE, EVENTS + "def on(self, e, more): ...", "missing-argument", "remove the parameter"),
    ],
)
def test_an_error_names_the_fix(checker, manifest, code, problem_code, hint):
    checker.finds(manifest, code, problem_code, hint, "error")


@pytest.mark.parametrize(
    ("manifest", "code"),
    [
        (OBSERVER, EVENTS + "def on(self, e: Event, app: App): ..."),
        (OBSERVER, EVENTS + "def on(self, e: Shipped | Paid): ..."),
        (OBSERVER, EVENTS + "def on(self, e: 'Unknown'): ..."),
        (OBSERVER, EVENTS + "def on(self, e: Any): ..."),
        (OBSERVER, EVENTS + "@staticmethod\n def on(e: object): ..."),
        (OBSERVER, EVENTS + "def on(this, *events): ..."),
        (OBSERVER.replace("Paid", "Event"), EVENTS + "def on(self, e: Paid | Shipped): ..."),
        (AWAITED, TARGET + "def intercept_async(self, call): return call.proceed()"),
        (INTERCEPTED, TARGET + "def intercept(self, call, n=1): return call.proceed()"),
        (bean("init: start"), "class A:\n @staticmethod\n def start(): ..."),
        (HANDLER, "class A:\n async def handle(self, error): ..."),
        (HANDLER, "class A(scoutdi.ExceptionHandler): ..."),
        (MEMBER, "class A:\n def commit(self): ..."),
        (REPLACED, MAILER + "def send(self): ..."),
        (REPLACED, MAILER + "def __getattr__(self, name): ..."),
        (DECORATED, MAILER + "def __init__(self, inner: Mailer): self.send = inner.send"),
        (bean("provides: shop:Mailer"), MAILER + "def send(self): ..."),
    ],
)
def test_a_signature_that_fits(checker, manifest, code):
    assert checker.problems(manifest, code) == []


SITES = {
    "fastapi": "api = fastapi.FastAPI()\nroutes = fastapi.APIRouter()\n{}\napi.include_router(routes)",
    "flask": "api = routes = flask.Flask('shop')\n{}",
}


@pytest.mark.parametrize("framework", SITES)
def test_routes_and_hooks(checker, framework):
    manifest = "beans: {a: shop:A}\nweb: {app: shop:api}"
    code = f"import {framework}\nfrom scoutdi.integrations.{framework} import Injected, setup\n"
    code += "@dataclass\nclass A: ...\n" + SITES[framework]
    route = "@routes.post('/')\ndef add(a: {}): ..."
    checker.finds(manifest, code.format(route.format("A") + HERE), "bad-signature", "'a: Injected[A]'")
    hook = "def who({}): ...{}\nsetup(api, subject=who)\n"
    checker.finds(manifest, code.format(hook.format("", HERE)), "bad-signature", "just the request")
    assert checker.problems(manifest, code.format(hook.format("r", "") + route.format("Injected[A]"))) == []


DJANGO_SITE = """\
from django.conf import settings
settings.configure(ROOT_URLCONF="shop", MIDDLEWARE=["scoutdi.integrations.django.ScoutMiddleware"])
from django.core.wsgi import get_wsgi_application
from django.urls import include, path
from django.views import View
from scoutdi.integrations.django import Injected, setup
class A: ...
def lacks(request, a: A): ...  # <-
class Lacks(View):
    def get(self, request, a: A): ...  # <-
def who(): ...  # <-
def injected(request, a: Injected[A]): ...
def given(request, a: A): ...
class Dispatches(View):
    def dispatch(self, request): return super().dispatch(request, a=A())
    def get(self, request, a: A): ...
views = [lacks, Lacks.as_view(), injected, Dispatches.as_view()]
urlpatterns = [path(str(number), view) for number, view in enumerate(views)]
urlpatterns += [path("g", given, {"a": A()}), path("<a>/", include([path("g", given)]))]
setup(subject=who, roles=lambda request: [])
api = get_wsgi_application()
"""


def test_the_views_and_hooks_of_django(project):
    project.write("shop.py", DJANGO_SITE)
    project.write("app.yaml", "beans: {a: shop:A}\nweb: {app: shop:api}")
    # Django's settings last as long as the process.
    result = subprocess.run(
        [sys.executable, "-m", "scoutdi", "check", "--json"], capture_output=True, check=True
    )
    marked = [number for number, line in enumerate(DJANGO_SITE.splitlines(), 1) if line.endswith(HERE)]
    problems = json.loads(result.stdout)["problems"]
    assert [(each["code"], each["line"]) for each in problems] == [("bad-signature", line) for line in marked]
