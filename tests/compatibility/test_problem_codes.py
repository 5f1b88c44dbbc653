"""Each problem code keeps its meaning: the same mistake always gets the same code."""

import json
import re
import socket
import sys
from abc import ABC, abstractmethod

import pytest

import scoutdi
from tests.support import ROOT


class Base(ABC):
    @abstractmethod
    def run(self): ...


class Plain:
    __slots__ = ()

    def close(self): ...


class NeedsPlain:
    def __init__(self, plain: Plain): ...


class NeedsNumber:
    def __init__(self, number: int):
        assert number < 10


class NeedsUnknown:
    def __init__(self, other: "Unknown"): ...  # noqa: F821


def steps():
    yield


def fail(manifest=None):
    raise RuntimeError


# By code: the manifest, or the manifest and the other files that it names. Never change or remove a case.
MISTAKES = {
    "abstract-class": "beans: {a: m:Base}",
    "ambiguous-bean": "beans: {a: m:Plain, b: m:Plain, c: m:NeedsPlain}",
    "ambiguous-fallback": "name: ${N:-8}",
    "ambiguous-replacement": "beans: {a: m:Plain, b: {replaces: a}, c: {replaces: a}}",
    "backslash": 'name: "C:\\temp"',
    "bad-check": "beans: {a: m:Plain}\nhealth: {ready: {a: a}}",
    "bad-cron": "jobs: {a: {run: m:fail, cron: x}}",
    "bad-id": "beans: {1a: m:Plain}",
    "bad-name": "beans: {a: 'not a name'}",
    "bad-placeholder": "name: '${open'",
    "bad-scope": "beans: {a: {class: m:Plain, eager: true}}",
    "bad-signature": (
        "beans: {a: {class: own:A, init: start}}",
        {"own.py": "class A:\n def start(): ..."},
    ),
    "bad-url": "name: a\ncluster: {url: nowhere}",
    "driver-mismatch": "databases: {a: {url: 'sqlite+aiosqlite://'}}",
    "bad-value": "config: {properties: {port: {type: int, default: x}}}",
    "circular-variable": "config: {properties: {a: '${b}', b: '${a}'}}",
    "conflicting-keys": "beans: {a: {class: m:Plain, value: 1}}",
    "curly-quotes": "name: \u201ca\u201d",
    "cut-value": "name: Shop #1",
    "cycle": "beans: {a: {class: m:Plain, needs: a}}",
    "doubtful-schedule": "jobs: {a: {run: m:fail, every: 5000}}",
    "duplicate-bean": ("imports: b.yaml\nbeans: {a: m:Plain}", {"b.yaml": "beans: {a: m:Plain}"}),
    "duplicate-job": ("imports: b.yaml\njobs: {a: {run: m:fail}}", {"b.yaml": "jobs: {a: {run: m:fail}}"}),
    "duplicate-key": "name: a\nname: b",
    "duplicate-property": "config: {properties: {a: 1, b: {default: 1, aliases: a}}}",
    "bad-text": ("texts: {bundles: {path: T, format: icu}}", {"T.yaml": "a: b {"}),
    "plural-category": ("texts: {bundles: {path: T, format: icu}}", {"T.yaml": "a: b {0, plural, other {}}"}),
    "duplicate-texts": ("texts: {bundles: T}", {"T.yaml": "a: b", "T.properties": "a=b"}),
    "encoding": "name: a".encode("utf-16-le"),
    "extension-failed": "extensions: m:fail",
    "generator-job": "jobs: {a: {run: m:steps}}",
    "foreign-placeholder": "name: ${env:APP_NAME}",
    "import-cycle": ("imports: b.yaml", {"b.yaml": "imports: app.yaml"}),
    "import-failed": "beans: {a: m:Absent}",
    "job-cannot-succeed": "jobs: {a: {run: m:fail, transaction: mandatory}}",
    "job-in-each-worker": "web: {app: 'operator:add', workers: 2}\njobs: {a: {run: m:fail}}",
    "limit": "name: " + "[" * 70 + "]" * 70,
    "merge-conflict": "<<<<<<< HEAD\nname: a\n=======\nname: b\n>>>>>>> other",
    "metrics-of-one-worker": "web: {app: 'operator:add', workers: 2}\ntelemetry: {prometheus: true}",
    "missing-argument": "beans: {a: m:NeedsNumber}",
    "missing-bean": "beans: {a: m:NeedsPlain}",
    "missing-constructor": ("beans: {a: own:A}", {"own.py": "class A:\n size: int"}),
    "missing-file": "imports: absent.yaml",
    "missing-key": "jobs: {a: {every: 1s}}",
    "missing-property": "config: {properties: {port: {type: int}}}",
    "missing-return": ("beans: {a: {factory: own:make}}", {"own.py": "def make(): dict()"}),
    "missing-text-argument": (
        "texts: {bundles: [T]}\nmain: own:main",
        {"T.yaml": "a: Hi {0}", "own.py": "import scoutdi\ndef main(t: scoutdi.Texts): t.get('a')"},
    ),
    "missing-scope": "beans: {a: {class: m:Plain, destroy: close}}",
    "never-fires": "jobs: {a: {run: m:fail, cron: '0 0 30 2 *'}}",
    "no-break-space": "name:\u00a0a",
    "no-effect": "# Nothing.",
    "not-a-class": "beans: {a: m:fail}",
    "not-a-provider": "beans: {a: {provider: m:fail}}",
    "not-an-application": "web: {app: m:Plain}",
    "not-callable": "beans: {a: {factory: 'math:pi'}}",
    "number-as-text": "config: {properties: {a: {type: map}}, values: {a: {b: 1}}}",
    "removed-schedule": "jobs: {a: {run: m:fail, every: 1h}}\nprofiles: {dev: {jobs: {a: {every: null}}}}",
    "same-as-default": "config: {properties: {port: 1}, values: {port: 1}}",
    "scope-mismatch": "beans: {a: {class: m:Plain, scope: session}}\njobs: {b: {run: a.close}}",
    "service-link": ("config: {files: .env, properties: {db.port: a}}", {".env": "DB_PORT=tcp://db:1"}),
    "set-too-late": (
        "config: {files: ['${stage}.yaml'], properties: {stage: a}}",
        {"a.yaml": "stage: b"},
    ),
    "several-documents": "name: a\n---\nname: b",
    "shell-variable": "config: {properties: {home: a}}",
    "stray-whitespace": ("config: {files: [{dir: d}], properties: {word: a}}", {"d/word": "b  \n"}),
    "stray-characters": (
        "config: {files: a.properties, properties: {word: a}}",
        {"a.properties": "word=b # c"},
    ),
    "list-index": "config: {properties: {words: [a, b]}, values: {'words[1]': c}}",
    "syntax": "name: [",
    "tab-indentation": "beans:\n\ta: m:Plain",
    "swallowed-placeholder": ("texts: {bundles: {path: T, format: icu}}", {"T.yaml": "a: l'{0}"}),
    "text-placeholder": ("texts: {bundles: T}", {"T.yaml": "a: b {c}", "T_de.yaml": "a: b {d}"}),
    "text-syntax": ("texts: {bundles: T}", {"T.yaml": "a: b %s"}),
    "unchecked-certificate": "cluster: {broker: 'rediss://host'}",
    "unencoded-value": "config: {properties: {pw: a@b, url: 'db://me:${pw}@db'}}",
    "ungranted-permission": "beans: {a: {class: m:Plain, permissions: {close: x}}}",
    "unknown-argument": "beans: {a: {class: m:Plain, args: {x: 1}}}",
    "unknown-attribute": "beans: {a: {class: m:Plain, attributes: {x: 1}}}",
    "unknown-bean": "beans: {a: {class: m:Plain, needs: b}}",
    "unknown-format": ("config: {files: a.ini}", {"a.ini": ""}),
    "unknown-job": "profiles: {dev: {jobs: {a: {every: 1s}}}}",
    "unknown-key": "nmae: a",
    "unknown-locale": ("texts: {bundles: T}", {"T_de.yaml": "a: b"}),
    "unknown-method": "beans: {a: {class: m:Plain, init: open}}",
    "unknown-profile": "beans: {a: {class: m:Plain, when: {profile: x}}}",
    "unknown-property": "config: {values: {port: 1}}",
    "unknown-role": "roles: {r: x}\njobs: {a: {run: m:fail, context: {roles: s}}}",
    "unknown-scope": "beans: {a: {class: m:Plain, scope: x}}",
    "unknown-semaphore": "jobs: {a: {run: m:fail, semaphore: x}}",
    "unknown-stereotype": "beans: {a: {class: m:Plain, stereotypes: x}}",
    "unknown-text-key": ("texts: {bundles: T}", {"T.yaml": "a: b", "T_de.yaml": "c: d"}),
    "undefined-text": (
        "main: own:main",
        {"own.py": "import scoutdi\ndef main(t: scoutdi.Texts): t.get('a')"},
    ),
    "unknown-timezone": "timezone: Nowhere",
    "unknown-type": "config: {properties: {port: {type: x}}}",
    "unknown-variable": ("config: {env_prefix: APP, files: [.env]}", {".env": "APP_X=1"}),
    "unread-texts": ("texts: {bundles: T}", {"T.yaml": "a: b", "T.de.yaml": "a: c"}),
    "unreadable-file": ("config: {files: a.yaml}", {"a.yaml/file": ""}),
    "unresolved-hint": "beans: {a: m:NeedsUnknown}",
    "unserved-metrics": "telemetry: {prometheus: true}",
    "unset-variable": "name: ${absent}",
    "unsupported-version": "scoutdi: 2",
    "wrong-type": "beans: [a]",
    "yaml-tag": "name: !x a",
}
# These need more than a load, and each has a test below.
OTHER_CODES = {"cannot-listen", "missing-extra", "needs-restart", "plugin-failed", "refresh-failed"}
OTHER_CODES |= {"duplicate-endpoint"}  # A load does not find it, but a start does.


@pytest.fixture(autouse=True)
def classes(project):
    project.define(Base, Plain, NeedsPlain, NeedsNumber, NeedsUnknown, fail, steps)


@pytest.mark.parametrize("code", MISTAKES)
def test_the_mistake_has_its_code(project, caplog, code):
    manifest, files = MISTAKES[code] if isinstance(MISTAKES[code], tuple) else (MISTAKES[code], {})
    for name, content in files.items():
        project.write(name, content)
    try:
        project.load(manifest, dev=True)
    except scoutdi.ManifestError as error:
        codes = [problem.code for problem in error.problems]
    else:
        codes = re.findall(r"warning\[(.*?)\]", caplog.text)
    assert codes == [code]


def test_missing_extra(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    assert project.problem("jobs: {a: {run: m:fail, persistent: true}}").code == "missing-extra"


def test_plugin_failed(project):
    project.write("a-1.dist-info/METADATA", "Name: a")
    project.write("a-1.dist-info/entry_points.txt", "[scoutdi.plugins]\nfax = m:absent")
    sys.path.append(str(project.folder))
    assert project.problem("fax: {}").code == "plugin-failed"


def test_cannot_listen(project):
    project.write("site_.py", "def app(environ, start_response): ...")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        project.write("app.yaml", json.dumps({"web": {"app": "site_:app", "port": taken.getsockname()[1]}}))
        assert "error[cannot-listen]" in project.cli("run").stderr


@pytest.mark.parametrize(
    ("code", "edit"),
    [("needs-restart", ("spare: 1", "")), ("refresh-failed", ("size: 1", "size: 10"))],
)
def test_codes_of_a_reload(project, code, edit):
    manifest = """
        config: {properties: {size: 1, spare: 1}}
        beans: {a: {class: m:NeedsNumber, args: ["${size}"], scope: application, eager: yes, refresh: yes}}
    """
    app = project.start(manifest)
    project.write("app.yaml", manifest.replace(*edit))
    with pytest.raises(scoutdi.ManifestError) as raised:
        app.reload()
    assert [problem.code for problem in raised.value.problems] == [code]


def test_every_code_in_the_manual_is_frozen_here():
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs" / "problems.md").read_text())
    assert sorted(listed) == sorted({*MISTAKES, *OTHER_CODES})
