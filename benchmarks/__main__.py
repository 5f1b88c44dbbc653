"""Measures scoutdi beside its peers, and prints the table in Markdown: python benchmarks [GROUP ...]"""

import argparse
import importlib
import os
import platform
import signal
from importlib.metadata import version
from pathlib import Path

import chart
from measuring import US

GROUPS = (
    "lookups",
    "web",
    "scopes",
    "keys",
    "calls",
    "databases",
    "starting",
    "earlier",
    "restarting",
    "values",
    "scheduling",
    "limits",
    "cluster",
    "backlog",
    "soak",
)
PEERS = (
    "dependency-injector",
    "dishka",
    "wireup",
    "diwire",
    "hydra-core",
    "dynaconf",
    "APScheduler",
    "blinker",
    "watchfiles",
)


def figure(value, unit):
    return (
        f"{value:,.0f} {unit}"
        if value >= 20 or isinstance(value, int)
        else f"{value:.1f} {unit}"
        if value >= 1
        else f"{value:.2f} {unit}"
    )


def cells(row):
    others = ", ".join(
        f"{name} {figure(value, row.unit)}"
        for name, value in sorted(row.results.items(), key=lambda each: each[1])
        if name != US
    )
    target = "" if row.target is None else f"{row.target:.3g}" if row.peer else f"{row.target:g} {row.unit}"
    ratio = f"{row.ratio:.2f}" if row.peer else ""
    return (
        row.case,
        figure(row.results[US], row.unit),
        ratio,
        target + ("" if row.is_met else ", **missed**"),
        others,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; all by default"
    )
    parser.add_argument(
        "--quick", action="store_true", help="only see that all runs; the figures mean nothing"
    )
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also write a chart in SVG")
    parser.add_argument("--seed", type=int, default=1, help="decides the soak's faults and failures")
    parser.add_argument(
        "--firings", type=int, default=50_000, help="the soak's size, without its follow-up jobs"
    )
    parser.add_argument(
        "--commit", help="what the group 'earlier' compares with; by default, the last without plugins"
    )
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"there is no group '{min(unknown)}'")
    if options.firings < 1:
        parser.error("--firings must be at least 1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that servers and processes are ended too.

    print(f"Python {platform.python_version()} on {os.cpu_count()} cores of {platform.machine()}")
    print(", ".join(f"{name} {version(name)}" for name in PEERS), end="\n\n")
    print("| Case | scoutdi | Ratio | Target | Others |\n|---|---|---|---|---|")
    rows = []
    for group in options.groups or GROUPS:
        settings = {"seed": options.seed, "firings": options.firings} if group == "soak" else {}
        if group == "earlier" and options.commit:
            settings = {"commit": options.commit}
        for row in importlib.import_module(group).measure(options.quick, **settings):
            rows.append(row)
            print(f"| {' | '.join(cells(row))} |", flush=True)
    if options.chart:
        options.chart.write_text(chart.draw(rows), encoding="utf-8")


main()
