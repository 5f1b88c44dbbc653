"""What all cases share: interleaved timing, and the rows of the table."""

import random
import tempfile
import timeit
from dataclasses import dataclass, field
from pathlib import Path

import scoutdi

US = "scoutdi"
BY_HAND = "by hand"

_BATCH_SECONDS = 0.002
_UNROLLED = 10
_folders = tempfile.TemporaryDirectory(prefix="scoutdi-benchmark-")


@dataclass
class Row:
    """Lower is better. `target` is the most that ours may be: of the fastest peer's, or else in `unit`."""

    case: str
    unit: str
    results: dict[str, float]
    target: float | None = None
    references: tuple[str, ...] = field(default=(BY_HAND,))  # Shown, but no peers.

    @property
    def peer(self):
        peers = {name: value for name, value in self.results.items() if name not in (US, *self.references)}
        return min(peers, key=peers.get, default=None)

    @property
    def ratio(self):
        return self.results[US] / self.results[self.peer] if self.peer else None

    @property
    def is_met(self):
        return self.target is None or (self.ratio if self.peer else self.results[US]) <= self.target


def folder_with(files):
    folder = Path(tempfile.mkdtemp(dir=_folders.name))
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def app_from(manifest, files=None, **options):
    return scoutdi.load(folder_with({"app.yaml": manifest, **(files or {})}), env={}, **options)


def least_nanoseconds(contenders, is_right, rounds):
    """Times `{name: (statement, globals)}`, each of which leaves its result in `r`.

    `is_right` sees pairs of results before and after the timing, as some contenders change their ways once
    warm. Short batches run in shuffled turns and the least counts, which a busy machine disturbs least.
    """

    def check():
        for name, (statement, names) in contenders.items():
            results = [{}, {}]
            for result in results:
                exec(statement, names, result)
            if not is_right(results[0]["r"], results[1]["r"]):
                raise AssertionError(f"{name} gave a wrong result for: {statement}")

    check()
    batches = []
    for name, (statement, names) in contenders.items():
        timer = timeit.Timer("\n".join([statement] * _UNROLLED), globals=names)
        batches.append((name, timer, max(1, round(_BATCH_SECONDS / min(timer.repeat(20, 1))))))
    least, turns = dict.fromkeys(contenders, float("inf")), random.Random(0)
    for _ in range(rounds):
        for name, timer, loops in turns.sample(batches, len(batches)):
            least[name] = min(least[name], timer.timeit(loops) / loops / _UNROLLED * 1e9)
    check()
    return least


def interleaved(contenders, rounds):
    """Calls each of `{name: function}` once a round, in shuffled turns, and gathers what they return."""
    results, turns = {name: [] for name in contenders}, random.Random(0)
    for _ in range(rounds):
        for name in turns.sample(list(contenders), len(contenders)):
            results[name].append(contenders[name]())
    return results
