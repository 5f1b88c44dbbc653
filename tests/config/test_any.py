import json

import pytest

DATA = {
    "method": "GET",
    "timeout": 5,
    "zip": "5",
    "ratio": 0.5,
    "tls": True,
    "retry": {"pauses": [1, {"a": 2}]},
}
WITH_NULLS = DATA | {"proxy": None, "more": {"none": None, "items": [None]}}
TOML = '[probe]\nmethod="GET"\ntimeout=5\nzip="5"\nratio=0.5\ntls=true\nretry={pauses=[1, {a=2}]}'


def probe(project, declaration, file=None, text="", **options):
    if file:
        project.write(file, text)
    manifest = f"config: {{files: [{file or ''}], properties: {{probe: {{{declaration}}}}}}}"
    return project.load(manifest, **options).config["probe"]


def same(first, second):
    """Unlike `==`, it tells 1 from True and from 1.0."""
    return json.dumps(first, sort_keys=True) == json.dumps(second, sort_keys=True)


@pytest.mark.parametrize(
    ("declaration", "data"),
    [
        ("type: map, of: any", WITH_NULLS),
        ("type: list, of: any", [1, "1", None, WITH_NULLS]),
        ("type: any", DATA),
    ],
)
def test_every_source_keeps_the_types(project, declaration, data):
    text = json.dumps(data)
    for value in (
        probe(project, f"{declaration}, default: {text}"),
        probe(project, declaration, "a.yaml", f"probe: {text}"),
        probe(project, declaration, "a.json", json.dumps({"probe": data})),
        probe(project, declaration, "a.properties", f"probe={text}"),
        probe(project, declaration, env={"PROBE": text}),
        probe(project, declaration, values={"probe": text}),
        probe(project, declaration, values={"probe": data}),
    ):
        assert same(value, data)


def test_toml_keeps_the_types(project):
    assert same(probe(project, "type: map, of: any", "a.toml", TOML), DATA)


def test_single_entries_are_read_as_json(project):
    values = {
        "probe.a.c": "2",
        "probe.x.y": "true",
        "probe[d.e]": '"3"',
        "probe.zip": "02142",
        "probe.f": "1,2",
    }
    value = probe(project, "type: map, of: any, default: {a: {b: 1}, x.y: false}", values=values)
    assert same(value, {"a": {"b": 1, "c": 2}, "x.y": True, "d.e": "3", "zip": "02142", "f": "1,2"})
    assert same(probe(project, "of: any", env={"PROBE": "1, a, false, NaN"}), [1, "a", False, "NaN"])


def test_a_null_removes_only_what_another_source_has_set(project):
    env = {"PROBE": '{"a": null, "b": null, "c": {"d": null}}'}
    value = probe(project, "type: map, of: any, default: {a: 1, b: null, c: {d: 1, e: 1}}", env=env)
    assert value == {"b": None, "c": {"e": 1}}


def test_nested_values_are_read_only(project):
    with pytest.raises(TypeError):
        probe(project, "type: map, of: any", values={"probe": DATA})["retry"]["pauses"].append(1)


@pytest.mark.parametrize(
    "source",
    [
        {"file": "a.yaml", "text": f"probe: {json.dumps(DATA)}"},
        {"file": "a.toml", "text": TOML},
        {"env": {"PROBE": json.dumps(DATA)}},
    ],
)
def test_a_map_without_of_may_nest_and_warns_of_numbers(project, caplog, source):
    assert same(probe(project, "type: map", **source), DATA | {"timeout": "5", "ratio": "0.5", "tls": "true"})
    assert [message.split(" of ")[0] for message in sorted(caplog.messages)] == [
        "warning[number-as-text]: 'ratio'",
        "warning[number-as-text]: 'timeout'",
    ]
    assert "'of: any' or 'of: int'" in caplog.text


def test_text_that_is_meant_gets_no_warning(project, caplog):
    assert probe(project, "type: map, of: str, default: {a: 1}") == {"a": "1"}
    assert probe(project, "type: map", "a.properties", "probe.a=1") == {"a": "1"}
    assert probe(project, "default: {a: 1}", values={"probe.b": {"c": 1}}) == {"a": 1, "b": {"c": 1}}
    assert probe(project, "type: map", "a.yaml", "probe: {a: {b: x}}", values={"probe.a.b": "y"}) == {
        "a": {"b": "y"}
    }
    assert caplog.messages == []
