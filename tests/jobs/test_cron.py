import json
import pickle
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from scoutdi.jobs.cron import Cron

# Answers of Quartz 2.3.2; in the cases tagged dst-rule, with our rule for clock changes applied.
QUARTZ = [json.loads(line) for line in Path(__file__).with_name("quartz_cron.jsonl").read_text().splitlines()]


def firings(expr, after, count, zone="UTC"):
    cron, moment, found = Cron(expr, timezone=zone), datetime.fromisoformat(after), []
    while len(found) < count and (moment := cron.next_after(moment)):
        found.append(moment.isoformat())
    return found


def test_agrees_with_quartz():
    cases = [case for case in QUARTZ if "next" in case]
    assert len(cases) > 300
    for case in cases:
        assert firings(case["expr"], case["after"], 5, case["zone"]) == case["next"], case["expr"]


@pytest.mark.parametrize(
    "expr",
    [
        *(case["expr"] for case in QUARTZ if "error" in case),
        *("0 0 12 * * 2", "0 0 12 * * 6#3", "0 0 12 1 * MON", "0 0 12 L,5 * ?", "0 0 12 32W * ?"),
        *("0 0 12 ? * 6#6", "0 0 12 * * ? 1969", "0 0 12 * * ? * *", "*/0 * * * *", "*/90 * * * *"),
        *("0 0 * * 8", "0 24 * * *", "1,,2 * * * *", "0 0 L * *", "@reboot", "@", "\u0661 * * * *"),
    ],
)
def test_refuses(expr):
    with pytest.raises(ValueError, match="; "):
        Cron(expr)


@pytest.mark.parametrize(
    ("expr", "days"),
    [
        ("0 0 * * 0", ["01-13", "01-20", "01-27"]),
        ("0 0 * * 7", ["01-13", "01-20", "01-27"]),
        ("0 0 * * 5-7", ["01-11", "01-12", "01-13", "01-18"]),
        ("0 0 * * sat-mon", ["01-12", "01-13", "01-14", "01-19"]),
        ("0 0 * * 0-7", ["01-08", "01-09", "01-10"]),
        ("0 0 9 * FRI", ["01-09", "01-11", "01-18"]),
        ("0 0 */2 * FRI", ["01-11", "01-25", "02-01"]),
        ("0 0 30 2 *", []),
        ("@daily", ["01-08", "01-09"]),
        ("@weekly", ["01-13", "01-20"]),
        ("@Monthly", ["02-01", "03-01"]),
        ("@yearly", ["01-01", "01-01"]),
        ("0 0 0 * * MON", ["01-14", "01-21"]),
        ("0 0 0 * * FRI#3", ["01-18", "02-15"]),
        ("0 0 0 15 * *", ["01-15", "02-15"]),
        ("0 0 0 ? * 1", ["01-13", "01-20"]),
    ],
)
def test_days(expr, days):
    assert [firing[5:10] for firing in firings(expr, "2030-01-07T12:00Z", len(days) or 1)] == days


def test_finds_rare_dates():
    assert firings("0 0 0 ? 2 MON#5", "2072-03-01T00:00Z", 1) == ["2112-02-29T00:00:00+00:00"]
    assert Cron("@daily").next_after(datetime.max.replace(tzinfo=UTC)) is None


@pytest.mark.parametrize(
    "zone", ["Europe/Zurich", "Australia/Lord_Howe", "America/Havana", "Antarctica/Troll"]
)
def test_clock_changes_agree_with_a_walk_through_every_minute(zone):
    tz, minute, rng = ZoneInfo(zone), timedelta(minutes=1), random.Random(5)
    hours = [datetime(2030, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(0, 8760, 6)]
    offset = lambda moment: moment.astimezone(tz).utcoffset()  # noqa: E731
    changes = [hour for hour in hours if offset(hour) != offset(hour + timedelta(hours=6))]
    assert len(changes) == 2
    for change in changes:
        walk = [change + step * minute for step in range(-240, 600)]
        walls = [moment.astimezone(tz).replace(tzinfo=None) for moment in walk]
        for hour_field in ([0, 1, 2], [2], [1, 3, 23], range(24)):
            minutes = rng.sample(range(0, 60, 5), 2)
            matches = lambda wall: wall.hour in hour_field and wall.minute in minutes  # noqa: B023, E731
            expected, latest = [], walls[0]
            for moment, wall in zip(walk[1:], walls[1:], strict=True):
                passed = [latest + step * minute for step in range(1, (wall - latest) // minute + 1)]
                latest = max(latest, wall)
                if any(map(matches, [wall] if len(hour_field) == 24 else passed)):
                    expected.append(moment)
            cron = Cron(f"{minutes[0]},{minutes[1]} {','.join(map(str, hour_field))} * * *", zone)
            for moment in walk[::7]:
                if ahead := [firing for firing in expected if firing > moment]:
                    assert cron.next_after(moment).astimezone(UTC) == ahead[0], (cron, moment)


def test_is_strictly_after_and_needs_a_zone():
    assert firings("* * * * * ?", "2030-01-07T12:00:00.999Z", 1) == ["2030-01-07T12:00:01+00:00"]
    with pytest.raises(ValueError, match="aware"):
        Cron("@daily").next_after(datetime(2030, 1, 1))
    with pytest.raises(ValueError, match="Europe/Zurich"):
        Cron("@daily", timezone="Europe/Zurik")


def test_is_a_value():
    cron = Cron("0  0 * * *", "Asia/Kolkata")
    assert pickle.loads(pickle.dumps(cron)) == cron != Cron("0 0 * * *")


def test_croniter_is_imported_on_first_use():
    code = "import sys, scoutdi.jobs.manager; sys.exit('croniter' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
