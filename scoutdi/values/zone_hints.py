"""Finds the IANA time zone that an unknown name stands for, and suggests none on a mere resemblance."""

import difflib
import re
import unicodedata
import zoneinfo
from datetime import datetime, timedelta

_GENERAL_HINT = "use the IANA name of a city in that zone, such as Europe/Zurich or America/New_York"
_OFFSET = re.compile(r"\(?(?:etc/)?(?:utc|gmt|ut)? ?([-+]) ?([01]?[0-9])(?::?([0-5][0-9]))?h?(?:\).*)?")
_WINDOWS_SUFFIX = re.compile(r"( (standard|daylight|summer))? time$")
_REGIONS = re.compile(r"(Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/")
_MIN_SIMILARITY = 0.8

# For each zone: its abbreviations, its names on Windows, and cities in it that have no zone of their own.
_OTHER_NAMES = {
    "UTC": "z, zulu, utc0, coordinated universal",
    "Europe/London": "bst, gmt, british, uk, england, manchester, edinburgh",
    "Europe/Lisbon": "west, western european, portugal, porto",
    "Europe/Zurich": "cest, cedt, mez, mesz, w europe, central european, switzerland, geneva, bern, basel",
    "Europe/Berlin": "cest, cedt, mez, mesz, w europe, central european, germany, munich, frankfurt, hamburg",
    "Europe/Paris": "cest, romance, france, lyon",
    "Europe/Budapest": "central europe",
    "Europe/Rome": "italy, milan",
    "Europe/Madrid": "spain, barcelona",
    "Europe/Athens": "eest, gtb, eastern european",
    "Europe/Helsinki": "eest, fle",
    "Europe/Moscow": "msk, russian",
    "Asia/Kolkata": "ist, india, indian, mumbai, delhi, new delhi, bangalore, bengaluru, chennai",
    "Asia/Jerusalem": "ist, idt, israel",
    "Europe/Dublin": "ist, irish, ireland",
    "Asia/Dubai": "gst, arabian, gulf",
    "Asia/Karachi": "pkt, pakistan",
    "Asia/Dhaka": "bangladesh",
    "Asia/Bangkok": "ict, se asia, thailand",
    "Asia/Jakarta": "wib",
    "Asia/Singapore": "sgt",
    "Asia/Hong_Kong": "hkt",
    "Asia/Shanghai": "cst, china, beijing, shenzhen, guangzhou",
    "Asia/Manila": "pht, philippines",
    "Asia/Seoul": "kst, korea",
    "Asia/Tokyo": "jst, japan, osaka",
    "Australia/Perth": "awst, w australia",
    "Australia/Adelaide": "acst, acdt, cen australia",
    "Australia/Sydney": "aest, aedt, aet, aus eastern",
    "Australia/Brisbane": "aest, e australia",
    "Pacific/Auckland": "nzst, nzdt, new zealand, wellington",
    "Pacific/Honolulu": "hawaii, hawaiian",
    "Africa/Johannesburg": "sast, south africa, cape town",
    "Africa/Nairobi": "eat, e africa",
    "Africa/Lagos": "wat, w central africa",
    "America/Sao_Paulo": "brt, e south america, brasilia, rio de janeiro",
    "America/St_Johns": "nst, ndt, newfoundland",
    "America/Halifax": "ast, adt, atlantic",
    "America/New_York": "edt, et, eastern, nyc, boston, washington, miami, atlanta",
    "America/Chicago": "cst, cdt, ct, central, dallas, houston, austin",
    "America/Denver": "mdt, mt, mountain",
    "America/Phoenix": "us mountain, arizona",
    "America/Los_Angeles": "pst, pdt, pt, pacific, california, san francisco, seattle",
    "America/Anchorage": "akst, akdt, alaska, alaskan",
}


def zone_hint(name: str) -> str:
    """Return what to write in place of a name that is no time zone."""
    available = zoneinfo.available_timezones()
    if not available:
        return "this machine has no time zone data; run 'pip install tzdata'"
    text = name.strip("'\" ").lower()
    if offset := _OFFSET.fullmatch(text):
        sign = -1 if offset[1] == "-" else 1
        return _offset_hint(sign * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)), available)
    zones = _zones_called(_simplified(text), available)
    return f"did you mean {' or '.join(map(repr, zones))}?" if zones else _GENERAL_HINT


def _zones_called(name: str, available: set[str]) -> list[str]:
    city = _WINDOWS_SUFFIX.sub("", name).rpartition("/")[2]
    by_name = {_simplified(zone): zone for zone in available}
    if name in by_name and ("/" in name or name == "gmt"):
        return [by_name[name]]
    if known := [zone for zone, names in _OTHER_NAMES.items() if city in names.split(", ")]:
        return known
    by_city = {
        _simplified(zone).rpartition("/")[2]: zone for zone in sorted(available) if _REGIONS.match(zone)
    }
    by_city |= {_simplified(zone).rpartition("/")[2]: zone for zone in _OTHER_NAMES if "/" in zone}
    if name in by_name:
        return [by_city.get(name, by_name[name])]
    if last_words := [zone for each, zone in by_city.items() if f" {city}".endswith(f" {each}")]:
        return last_words[:1]
    # An abbreviation is too short to be taken for a misspelt city.
    if len(name) <= 4:
        return []
    return [by_city[each] for each in difflib.get_close_matches(city[:40], by_city, 1, _MIN_SIMILARITY)]


def _simplified(name: str) -> str:
    """Return the name in lower case, without accents and full stops, and with spaces between its words."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r" ?[/\\] ?", "/", " ".join(re.sub("[-_.]", " ", letters).split()))


def _offset_hint(offset: timedelta, available: set[str]) -> str:
    if not offset:
        return "write 'UTC'"
    zones = [zoneinfo.ZoneInfo(name) for name in _OTHER_NAMES if name in available]
    examples: list[str] = []
    for month in (1, 7):  # One zone for the offset in winter, and one for the offset in summer.
        examples += [zone.key for zone in zones if zone.utcoffset(datetime(2025, month, 15)) == offset][:1]
    hint = _GENERAL_HINT
    if examples:
        shown = " or ".join(map(repr, dict.fromkeys(examples)))
        hint = f"name your place, so that its clock changes apply, such as {shown}"
    hours, rest = divmod(offset, timedelta(hours=1))
    fixed = f"Etc/GMT{-hours:+}"
    if not rest and fixed in available:
        hint += f"; for this offset all year, write '{fixed}', whose sign is reversed"
    return hint
