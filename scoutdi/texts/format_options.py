"""Reads the `format` and `domain` of a bundle, and imports what the format needs."""

from datetime import UTC, tzinfo
from importlib import import_module

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import suggest
from scoutdi.texts.formats import TextFormat
from scoutdi.values.nodes import MappingNode, Node
from scoutdi.values.reader import ValueReader
from scoutdi.values.scalars import parse_zone

_FORMATS = ("plain", "icu", "gettext")
_OTHER_NAMES = {
    **dict.fromkeys(("po", "pot", "mo", "babel", "django"), "gettext"),
    **dict.fromkeys(("messageformat", "message-format", "message_format", "intl-icu", "java"), "icu"),
    **dict.fromkeys(("properties", "yaml", "yml", "text", "default"), "plain"),
}
_INSTALL_HINT = "pip install 'scoutdi[icu]'"


def read_format_name(options: MappingNode, reader: ValueReader) -> str | None:
    """Return the name of a bundle's format, or None if its keys are wrong."""
    errors_before = reader.report.error_count
    written = reader.located_str(options.get("format"), "'format'")
    domain = reader.located_str(options.get("domain"), "'domain'")
    name = written.text.lower() if written else "plain"
    if written and name not in _FORMATS:
        hint = f"write '{_OTHER_NAMES[name]}'" if name in _OTHER_NAMES else suggest(name, _FORMATS)
        reader.report.error("bad-value", written.where, f"'{written.text}' is not a format of texts", hint)
    elif name != "gettext" and domain and reader.report.error_count == errors_before:
        message = "only a gettext bundle has a 'domain'"
        hint = "write 'format: gettext', or remove 'domain'"
        reader.report.error("bad-value", options.key_location("domain"), message, hint)
    return name if reader.report.error_count == errors_before else None


def read_icu_format(
    options: MappingNode, locale: str, timezone: Node | None, reader: ValueReader
) -> TextFormat | None:
    """Return the ICU format. If Babel is missing, report that and return None."""
    try:
        version = import_module("babel").__version__
    except ImportError:
        message = "a bundle with 'format: icu' needs 'babel', which is not installed"
        reader.report.error("missing-extra", options["format"].where, message, _INSTALL_HINT, cause="babel")
        return None
    if version == "2.19.0":
        message = "Babel 2.19.0 is installed, which does not group the digits of Swiss numbers"
        reader.report.warning("missing-extra", options["format"].where, message, _INSTALL_HINT)
    from scoutdi.texts.icu.format import IcuFormat

    return IcuFormat(locale, _read_zone(timezone, reader))


def _read_zone(node: Node | None, reader: ValueReader) -> tzinfo:
    name = reader.located_str(node, "'timezone'")
    try:
        return parse_zone(name.text) if name else UTC
    except InvalidValueError:  # It is reported with the app's other settings.
        return UTC
