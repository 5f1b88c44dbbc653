"""Lists and maps in flat text, list indexes, and what JSON, TOML and properties files may hold."""

import math
from datetime import date

import pydantic
import pytest


class Server(pydantic.BaseModel):
    host: str
    port: int = 80


def load(project, declaration, file="", text="", **options):
    if file:
        project.write(file, text.encode())
    project.define(Server, Pair=tuple[int, int], Pairs=list[tuple[int, int]])
    return project.load(f"config: {{files: [{file}], properties: {{x: {declaration}}}}}", **options).config[
        "x"
    ]


@pytest.mark.parametrize(
    ("declaration", "text", "expected"),
    [
        ("{type: list}", '{"a": 1, "b": 2}', ['{"a": 1, "b": 2}']),
        ("{of: any}", '{"a": 1, "b": 2}, {"c": "},"}', [{"a": 1, "b": 2}, {"c": "},"}]),
        (
            "{of: 'm:Server'}",
            '{"host": "a", "port": 1},{"host": "b"}',
            [Server(host="a", port=1), Server(host="b")],
        ),
        ("{of: int}", "(1, 2)", [1, 2]),
        ("{of: int}", "(1,)", [1]),
        ("{type: list}", "('a', 'b,c')", ["a", "b,c"]),
        ("{type: list}", "('a')", ["('a')"]),
        ("{type: list}", "{'a', 'b'}", ["a", "b"]),
        ("{type: list}", "['a', 'it\\'s \"b\"',]", ["a", 'it\'s "b"']),
        ("{type: list}", '"a,b", c', ["a,b", "c"]),
        ("{type: list}", "\"Doe, J\" <j@a.org>, it's, o'clock", ['"Doe, J" <j@a.org>', "it's", "o'clock"]),
        ("{type: list}", "'self', 'unsafe-inline'", ["'self'", "'unsafe-inline'"]),
        ("{type: list}", "a{1,3}, (b|c), (555) 123", ["a{1,3}", "(b|c)", "(555) 123"]),
        ("{type: list}", ":-), :-(", [":-)", ":-("]),
        ("{type: list}", "#fff, //cdn/a", ["#fff", "//cdn/a"]),
        ("{type: list}", '["a", /* "b", */ "http://c#d"] // e', ["a", "http://c#d"]),
        ("{type: map, of: any}", "# note\n{'a': True, 'b': (1, None)}", {"a": True, "b": [1, None]}),
        ("{type: any}", '{"a": 1 /* one */}', {"a": 1}),
        ("{type: any}", "5 # five", "5 # five"),
        ("{type: 'm:Pair'}", "(1, 2)", (1, 2)),
        *(
            ("{type: 'm:Pairs'}", text, [(1, 2), (3, 4)])
            for text in ("(1, 2), (3, 4)", "[1, 2], [3, 4]", "[(1, 2), (3, 4)]", "((1, 2), (3, 4))")
        ),
        ("{type: 'm:Pairs'}", "(1, 2)", [(1, 2)]),
    ],
)
def test_structured_text_is_not_cut_at_commas(project, declaration, text, expected):
    assert load(project, declaration, env={"X": text}) == expected


@pytest.mark.parametrize(
    ("lines", "expected", "line", "told"),
    [
        ("x[0]=a\nx[1]=b\nx[2]=c", ["a", "b", "c"], None, ""),
        ("x[1]=b", ["b"], 1, "loses 1 item"),
        ("x[0]=a", ["a"], 1, "set [1]"),
        ("x[0]=a\nx[1]=b\nx[3]=c", ["a", "b", "c"], 3, "skips the index [2]"),
    ],
)
def test_indexes_that_drop_or_skip_items_get_a_warning(project, caplog, lines, expected, line, told):
    assert load(project, "[p, q]", "a.properties", lines) == expected
    assert len(caplog.messages) == bool(told) and told in caplog.text
    assert not told or f"a.properties:{line}:" in caplog.text


@pytest.mark.parametrize(
    ("declaration", "value", "told"),
    [
        ("a", "b ", "delete the trailing space"),
        ("{secret: true}", "hunter22\t", "delete the trailing space"),
        ("{secret: true}", '"hunter22"', "remove the quotes"),
        ("{type: path}", "'b'", "remove the quotes"),
        ("[a]", '"a,b"', "remove the quotes"),
        ("a", "b # the host", "give the comment its own line"),
        ("a", "b\\ ", ""),
        ("a", '\\"b"', ""),
        ("a", '"b" and "c"', ""),
        ("a", "b \\# c", ""),
        ("a", "room #5", ""),
        ("1", "5 ", ""),
        ("[a]", '"a", "b" ', ""),
        ("{type: any}", '"5"', ""),
    ],
)
def test_stray_characters_in_a_properties_value(project, caplog, declaration, value, told):
    load(project, declaration, "a.properties", f"x={value}\n")
    assert len(caplog.messages) == bool(told) and told in caplog.text and "hunter22" not in caplog.text


def test_tuples_in_a_yaml_list_stay_whole(project):
    assert load(project, "{type: 'm:Pairs', default: [(1, 2), (3, 4)]}") == [(1, 2), (3, 4)]


def test_quotes_around_a_variable_get_a_warning(project, caplog):
    assert load(project, "a", ".env", 'X="b"') == "b" and caplog.text == ""
    assert load(project, "a", env={"X": '"b"'}) == '"b"' and "--env-file" in caplog.text


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('// first\n{"x": [\n // "p",\n "a", /* "q",\n "r", */ "//b" # it\'s\n]}// end', ""),
        ('{"$schema": "s.json", "//": "note", "x": ["a", "//b"]}', ""),
        ('{"x"\n:\t["a","\\/\\/b"]}', ""),
        ('{"x": ["a", "//b",]}', "remove the trailing comma"),
        ("{'x': ['a', '//b']}", "use double quotes"),
        ('{x: [a, "//b"]}', "put it in double quotes"),
        ("x:\n- a\n- //b", "not strict JSON"),
    ],
)
def test_json_files_that_load(project, caplog, text, told):
    assert load(project, "{type: list}", "a.json", text) == ["a", "//b"]
    assert len(caplog.messages) == bool(told) and told in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("""x = 'convert --to="C:\\out"'""", 'convert --to="C:\\out"'),
        ('x = """\na = "C:\\\\out"\n[y]\n""""', 'a = "C:\\out"\n[y]\n"'),
        ("x = '''\n" + "a." * 99 + "'''", "a." * 99),
        ("x.'a.b' . \"c\\u0064\" = 0x10", {"a.b": {"cd": 16}}),
        (
            "[[x]]\na = 1\n[[x]]\n[x.b]\nc = [[1], {d = -inf}]",
            [{"a": 1}, {"b": {"c": [[1], {"d": -math.inf}]}}],
        ),
        ('x = {\n  a = "\\e\\x41", # note\n  b = 07:30,\n}', {"a": "\x1bA", "b": "07:30:00"}),
    ],
)
def test_valid_toml_loads(project, caplog, text, expected):
    assert (load(project, "{type: any}", "a.toml", text), caplog.text) == (expected, "")


def test_toml_dates_and_floats_keep_their_meaning(project):
    assert load(project, "{type: date}", "a.toml", "x = 2027-04-03") == date(2027, 4, 3)
    assert math.isnan(load(project, "1.5", "a.toml", "x = nan"))
