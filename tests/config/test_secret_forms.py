"""Secrets in the messages of other code, which may have escaped, indented, taken apart or cut them."""

import dataclasses
import gc
import json
import logging
import reprlib
import subprocess
import sys
import textwrap
from urllib.parse import quote, quote_plus

import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scoutdi.diagnostics.secrets import Secrets

AWKWARD = "Zq7 \"kiwi\" 'ü€😀' a/b+c=d&e\\n%41\tfig"
KEY = "-----BEGIN PRIVATE KEY-----\nMIIkiwiOne+/\nMIIkiwiTwo+/\nZq==\n-----END PRIVATE KEY-----\n"
TOKEN = "kiwi0123456789abcdefghijklmnopqrstuvwxyzKIWI9876543210zyxwvuts"

ENCODINGS = {
    "json": lambda text: json.dumps(text)[1:-1],
    "json as Unicode": lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    "json with escaped slashes": lambda text: json.dumps(text)[1:-1].replace("/", "\\/"),
    "repr": lambda text: repr(text)[1:-1],
    "ascii": lambda text: ascii(text)[1:-1],
    "bytes": lambda text: repr(text.encode())[2:-1],
    "quote": quote,
    "quote all": lambda text: quote(text, safe=""),
    "quote few": lambda text: quote(text, safe="/+=&'"),
    "quote_plus": quote_plus,
}


@pytest.fixture(autouse=True)
def forget_earlier_apps():
    gc.collect()


@pytest.fixture
def logged(project, caplog):
    """Starts an app with a secret, and returns a function that gives the log's version of an error's text."""

    def start(secret, declaration="{secret: true}", *objects):
        manifest = f"config: {{properties: {{token: {declaration}}}}}"
        handler = project.start(manifest, *objects, env={"TOKEN": secret}).get("exception_handler")

        def log(text):
            caplog.clear()
            handler.handle(OSError(text))
            return caplog.messages[0].removeprefix("A run failed: OSError: ")

        return log

    return start


def test_each_encoding_alone_and_inside_another(logged):
    log = logged(AWKWARD)
    for inner_name, inner in ENCODINGS.items():
        assert log(f"<{inner(AWKWARD)}>") == "<***>", inner_name
        for outer_name, outer in ENCODINGS.items():
            assert log(f"<{outer(inner(AWKWARD))}>") == "<***>", (inner_name, outer_name)


@settings(max_examples=300)
@given(
    st.text(st.sampled_from("ab1u %+\\'\"/\n\r\x1bü€😀"), max_size=12),
    st.lists(st.sampled_from(sorted(ENCODINGS)), max_size=3),
)
def test_any_secret_in_up_to_three_encodings(middle, names):
    secrets = Secrets()
    secrets.add(text := f"Zq{middle}qZ")
    for name in names:
        text = ENCODINGS[name](text)
    assert secrets.scrub(f"50%25 \\n <{text}> \\u20ac") == "50%25 \\n <***> \\u20ac"


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_key_of_several_lines(logged, line_end):
    key = KEY.replace("\n", line_end)
    log = logged(key)
    assert log(f"<{KEY.strip()}>") == "<***>"
    assert log(textwrap.indent(key.strip(), "    | ")) == "    | ***"
    assert log(f"bad line {key.splitlines()[2]}") == "bad line ***"
    assert "kiwi" not in log(repr(key.encode().splitlines())) + log(" ".join(key.split()))


def test_trivial_lines_are_masked_only_as_part_of_the_whole(logged):
    secret = '{\n  "a": [\n    "kiwi-fruit"\n  ]\n}'
    log = logged(secret)
    assert log(textwrap.indent(secret, "  ")) == "  ***"
    assert log('{ "a": [ 1 ] }') == '{ "a": [ 1 ] }'


def test_a_public_value_that_only_resembles_a_secret_is_shown(project):
    public = {"PEM": KEY.replace("kiwi", "pear"), "ID": TOKEN[:20]}
    manifest = "config: {properties: {key: {secret: true}, token: {secret: true}, pem: '', id: ''}}"
    config = project.load(manifest, env={"KEY": KEY, "TOKEN": TOKEN, **public}).config
    assert "pear" in repr(config.snapshot()) and TOKEN[:20] in repr(config.snapshot())


@pytest.mark.parametrize(
    ("secret", "passwords"),
    [
        ("postgresql://shop:ki%40wi%2F1@db/shop", ["ki%40wi%2F1", "ki@wi/1", "ki%40wi/1"]),
        ("redis://:kiwi@pear@cache/0?client=a@b", ["kiwi@pear", "kiwi"]),
        ("amqp://shop:ki/wi#1@broker", ["ki/wi#1"]),
        ("sentinel://:kiwi1@a;sentinel://:kiwi2@b", ["kiwi1", "kiwi2"]),
        ("https://kiwi0123456789abcdef@errors.example/1", ["kiwi0123456789abcdef"]),
        ("postgresql:///shop?password=ki+wi%21&sslpassword=pear1", ["ki+wi%21", "ki wi!", "pear1"]),
        ("https://api.example/?access_token=kiwi1#top", ["kiwi1"]),
        ("host=db password=ki&wi user=shop", ["ki&wi"]),
        (r"host=db password = 'ki wi\'s' user=shop", [r"ki wi\'s", "ki wi's"]),
        ("Server=db;Uid=shop;Pwd=ki wi;", ["ki wi"]),
    ],
)
def test_the_password_inside_a_secret(logged, secret, passwords):
    log = logged(secret)
    assert [log(f"shop at db: <{text}>") for text in passwords] == ["shop at db: <***>"] * len(passwords)


def test_secrets_that_overlap(logged):
    log = logged("kiwi-and-pear,pear-and-plum", "{secret: true, type: list}")
    assert log("<kiwi-and-pear-and-plum> <pear-and-plum>") == "<***> <***>"


def test_a_secret_that_other_code_has_cut(logged):
    log = logged(TOKEN)
    with pytest.raises(pydantic.ValidationError) as raised:
        pydantic.TypeAdapter(int).validate_python(TOKEN)
    assert "input_value='***...***'" in log(str(raised.value))
    assert log(reprlib.repr(TOKEN)) == "'***...***'"
    assert log(f"<{TOKEN[:20]}>") == "<***>"
    assert log("kiwi... and ...vuts") == "kiwi... and ...vuts"


def test_the_beginning_of_a_secret_url_is_no_secret(logged):
    text = "write postgresql://... or postgresql://reporting@localhost"
    assert logged("postgresql://reporting:kiwi@db/shop")(text) == text


@dataclasses.dataclass(slots=True)
class Account:
    pin: pydantic.SecretStr


class Vault(pydantic.BaseModel):
    owner: str = ""
    raw: pydantic.SecretBytes | None = None
    spares: tuple[pydantic.SecretStr, ...] = ()
    account: Account | None = None


class Plain(pydantic.BaseModel):
    password: str


@pytest.mark.parametrize(
    ("declaration", "value"),
    [
        ("{secret: true, type: list}", ["pear", 'ki"wi']),
        ("{secret: true, type: map}", {"a": 'ki"wi'}),
        ("{secret: true, type: 'm:Plain'}", {"password": 'ki"wi'}),
        ("{type: 'm:Vault'}", {"owner": "ada-l", "raw": 'ki"wi'}),
        ("{type: 'm:Vault'}", {"owner": "ada-l", "spares": ['ki"wi']}),
        ("{type: 'm:Vault'}", {"owner": "ada-l", "account": {"pin": 'ki"wi'}}),
    ],
)
def test_secrets_in_lists_dicts_and_models(logged, declaration, value):
    assert logged(json.dumps(value), declaration, Vault, Plain)('ada-l <ki"wi>') == "ada-l <***>"


def test_a_reload_adds_secrets_and_forgets_none(project, caplog):
    project.write("a.properties", "url=redis://:kiwi-old@cache")
    app = project.start("config: {files: [a.properties], properties: {url: {secret: true}}}")
    project.write("a.properties", "url=redis://:kiwi-new@cache")
    app.reload()
    app.get("exception_handler").handle(OSError("kiwi-old kiwi-new"))
    assert "OSError: *** ***" in caplog.text and "kiwi" not in caplog.text


def test_causes_notes_groups_and_stacks(logged, caplog):
    logged(KEY)
    error = ExceptionGroup("several", [ValueError(KEY)])
    error.__cause__ = KeyError(KEY)
    error.add_note(KEY)
    logging.getLogger("scoutdi.jobs").error("failed %s", "MIIkiwiOne+/", exc_info=error, stack_info=True)
    assert "Stack" in caplog.text and "ValueError: ***" in caplog.text
    assert "kiwi" not in caplog.text and "Zq==" not in caplog.text


def test_the_work_of_masking_does_not_grow_with_the_number_of_secrets():
    def steps(count):
        secrets, events = Secrets(), []
        for number in range(count):
            secrets.add(f"{number:04}/{AWKWARD}")

        def trace(frame, event, argument):
            events.append(event)
            return trace

        previous = sys.gettrace()
        sys.settrace(trace)
        try:
            masked = secrets.scrub(f"GET /a%20b failed with {'0007/' + AWKWARD!r}")
        finally:
            sys.settrace(previous)
        assert masked == "GET /a%20b failed with '***'"
        return len(events)

    assert steps(800) < 1.2 * steps(200)


def test_an_app_without_secrets_loads_no_finder(project):
    project.write("app.yaml", "config: {properties: {port: 1}}")
    code = "import sys, scoutdi; repr(scoutdi.load('app.yaml').config); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "diagnostics.secrets" in modules and "secret_finder" not in modules
