"""Reading a property and a text, against Dynaconf, gettext and ICU; and how soon an edit is live."""

import gettext
import io
import statistics
import struct
import time

from measuring import US, Row, app_from, folder_with, least_nanoseconds

import scoutdi

TEXT = "{0} von {1} übrig"
PLURAL = "{n, plural, =0 {Empty} one {# item} other {# items}}"


def translations(key, text):
    """A catalogue in gettext's binary format, with its header entry and one text."""
    strings = [b"", key.encode(), b"Content-Type: text/plain; charset=UTF-8\n", text.encode()]
    table, at = b"", 28 + 8 * len(strings)
    for string in strings:
        table, at = table + struct.pack("<2I", len(string), at), at + len(string) + 1
    header = struct.pack("<7I", 0x950412DE, 0, 2, 28, 44, 0, 0)
    return gettext.GNUTranslations(io.BytesIO(header + table + b"\0".join(strings) + b"\0"))


def read_config(rounds):
    from dynaconf import Dynaconf

    settings = Dynaconf(settings_files=[folder_with({"settings.toml": "port = 8080"}) / "settings.toml"])
    names = {"config": app_from("config: {properties: {port: 8080}}").config, "settings": settings}
    forms = {
        US: "config['port']",
        "attribute": "settings.port",
        "upper": "settings.PORT",
        "item": "settings['port']",
    }
    times = least_nanoseconds(
        {name: (f"r = {form}", names) for name, form in forms.items()}, lambda a, b: a == b == 8080, rounds
    )
    return Row("Config read", "ns", {US: times.pop(US), "Dynaconf": min(times.values())}, 0.1)


def read_text(rounds):
    app = app_from("texts: {locale: de_CH, bundles: [Texts]}", {"Texts_de.properties": f"left={TEXT}"})
    contenders = {
        US: ("r = get('left', 2, 'five')", {"get": app.texts.get}),
        "gettext": ("r = get('left').format(2, 'five')", {"get": translations("left", TEXT).gettext}),
    }
    return Row(
        "Text with two arguments",
        "ns",
        least_nanoseconds(contenders, lambda a, b: a == b == "2 von five übrig", rounds),
        1,
    )


def read_plural(rounds):
    from icu4py.messageformat import MessageFormat

    app = app_from("texts: {bundles: {path: Texts, format: icu}}", {"Texts.properties": f"cart={PLURAL}"})
    contenders = {
        US: ("r = get('cart', n=3)", {"get": app.texts.get}),
        "icu4py": ("r = texts['cart'].format({'n': 3})", {"texts": {"cart": MessageFormat(PLURAL, "en")}}),
    }
    times = least_nanoseconds(contenders, lambda a, b: a == b == "3 items", rounds)
    return Row("ICU text with a plural", "ns", times, 1)


def save_to_visible(saves):
    folder = folder_with(
        {"app.yaml": "config: {files: [a.properties], properties: {n: 0}}", "a.properties": ""}
    )
    waits = []
    with scoutdi.load(folder, env={}, dev=True) as app:
        for number in range(1, saves + 1):
            time.sleep(0.1)
            began = time.perf_counter()
            (folder / "a.properties").write_text(f"n={number}\n")
            while app.config["n"] != number:
                time.sleep(0.001)
            waits.append((time.perf_counter() - began) * 1000)
    return Row("Save to new value visible, median", "ms", {US: statistics.median(waits)}, 100)


def measure(quick):
    yield read_config(3 if quick else 300)
    yield read_text(3 if quick else 300)
    yield read_plural(3 if quick else 300)
    yield save_to_visible(2 if quick else 40)
