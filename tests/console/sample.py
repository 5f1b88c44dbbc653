"""A small app with some of everything that the console shows, and markup wherever it can hold any."""

MARKUP = "<img src=x onerror=alert(1)></script><b>bold</b>"
SECRET = "hunter2-swordfish"
ENV = {"SAMPLE_PASSWORD": SECRET}

MANIFEST = f"""\
name: "shop {MARKUP}"
config:
  env_prefix: SAMPLE
  files: [app.properties]
  properties:
    limit: {{type: int, default: 1, description: "{MARKUP}"}}
    motto: {{type: str}}
    password: {{type: str, secret: true}}
    dsn: {{type: str, default: "db://me:${{password}}@db"}}
    serial: 12345678901234567890
texts: {{bundles: [Texts]}}
beans:
  store: {{class: "sample_app:Store", scope: application, args: {{limit: "${{limit}}"}}}}
  mailer: "sample_app:Mailer"
  fake_mailer: {{class: "sample_app:FakeMailer", replaces: mailer, order: 10}}
  logged_store: {{class: "sample_app:LoggedStore", decorates: store}}
  shop: {{class: "sample_app:Shop", scope: request, qualifiers: [front]}}
  slogan: {{value: "${{motto}}"}}
jobs:
  nightly: {{run: shop.tidy, cron: "0 3 1 1 *", timezone: Asia/Tokyo}}
  waiting: {{run: "sample_app:wait", every: 1h}}
  broken: {{run: "sample_app:fail", args: {{password: "${{password}}"}}}}
"""

CODE = f"""\
import scoutdi

class Store:
    def __init__(self, limit: int): ...
class LoggedStore(Store):
    def __init__(self, inner: Store): ...
class Mailer: ...
class FakeMailer(Mailer): ...
class Shop:
    def __init__(self, store: Store, mailer: scoutdi.Lazy[Mailer]): ...
    def tidy(self):
        print("tidied")

def wait():
    print("waiting")
    scoutdi.current_context().monitor.sleep(3600)

def fail(password: str):
    raise RuntimeError(f"{MARKUP} refused {{password}}")
"""


def write_sample(project):
    project.write("app.yaml", MANIFEST + "executor: {stop_timeout: 10ms}\n")
    project.write("sample_app.py", CODE)
    project.write("Texts.properties", f"hello=Hello {{name}}\nbye=Bye\nbanner={MARKUP}\n")
    project.write("Texts_de.properties", "hello=Hallo {nom}\nbanner=Fahne\n")
    write_values(project)


def write_values(project, limit=5):
    project.write("next", f"motto={MARKUP}\nlimit={limit}\n").replace(project.folder / "app.properties")
