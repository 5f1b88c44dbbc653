"""A whole process that loads, checks and resolves an app, against dishka, wireup and Hydra."""

import os
import statistics
import subprocess
import sys
import time
from functools import partial

from measuring import US, Row, folder_with, interleaved

# Each leaves the last bean in `last`, having resolved all of them.
SCRIPTS = {
    US: """
import scoutdi
with scoutdi.load("app.yaml") as app:
    from parts import ALL
    *_, last = map(app.get, ALL)
""",
    "dishka": """
import dishka
from parts import ALL
provider = dishka.Provider(scope=dishka.Scope.APP)
provider.provide_all(*ALL)
*_, last = map(dishka.make_container(provider).get, ALL)
""",
    "wireup": """
import wireup
from parts import ALL
*_, last = map(wireup.create_sync_container(injectables=[wireup.injectable(each) for each in ALL]).get, ALL)
""",
    # Hydra cannot share an instance, so the script hands each bean those that it needs.
    "Hydra": """
from hydra.utils import instantiate
from omegaconf import OmegaConf
made = []
for number, node in enumerate(OmegaConf.load("hydra.yaml").values()):
    needs = [made[(number - 1) // 2], made[(number - 1) // 3]] if number else []
    made.append(instantiate(node, *needs, _recursive_=False))
last = made[-1]
""",
}
CHECK = """
assert type(last).__name__ == "Part{last}" and type(last.left).__name__ == "Part{left}"
while hasattr(last.left, "left"):
    last = last.left
assert last.left is last.right
"""


def app_with(count):
    """Each class but the first needs two earlier ones, by its hints."""
    classes = ["class Part0: ..."] + [
        f"class Part{n}:\n"
        f"    def __init__(self, left: Part{(n - 1) // 2}, right: Part{(n - 1) // 3}) -> None:\n"
        "        self.left, self.right = left, right"
        for n in range(1, count)
    ]
    beans = [f"  part{n}:\n    class: parts:Part{n}\n    scope: application" for n in range(count)]
    check = CHECK.format(last=count - 1, left=(count - 2) // 2)
    return folder_with(
        {
            "parts.py": "\n".join([*classes, f"ALL = [{', '.join(f'Part{n}' for n in range(count))}]"]),
            "app.yaml": "\n".join(["beans:", *beans]),
            "hydra.yaml": "\n".join(f"part{n}:\n  _target_: parts.Part{n}" for n in range(count)),
            **{f"with_{name}.py": script + check for name, script in SCRIPTS.items()},
        }
    )


def run_process(folder, name, **variables):
    """Milliseconds, and the peak of resident memory in MB."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | variables
    # Linux carries the parent's peak over into a child's, so the child reads its own.
    peak = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    began = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", f"import with_{name}; {peak}"], cwd=folder, env=env
    )
    return (time.perf_counter() - began) * 1000, int(output) / 1000


def measure(quick):
    small, large = (app_with(20), app_with(200)) if quick else (app_with(1000), app_with(10_000))
    contenders = {name: partial(run_process, small, name) for name in SCRIPTS}
    contenders["large"] = partial(run_process, large, US)
    # The first round fills Python's caches of bytecode.
    runs = {name: results[1:] for name, results in interleaved(contenders, 2 if quick else 10).items()}
    times = {name: statistics.median(took for took, _ in results) for name, results in runs.items()}
    large_time = times.pop("large")
    yield Row("Whole process: load, check and resolve 1,000 beans", "ms", times, 0.75)
    yield Row("The same with 10,000 beans, against 1,000", "x", {US: large_time / times[US]}, 12)
    yield Row("Its peak memory", "MB", {US: max(peak for _, peak in runs["large"])}, 200)
