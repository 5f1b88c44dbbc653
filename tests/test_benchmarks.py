import subprocess
import sys

from tests.support import ROOT


def test_the_benchmarks_run_and_every_contender_gives_right_results(tmp_path):
    """The cluster's case is left to the cluster's own tests, as it needs a machine to itself."""
    groups = ["lookups", "starting", "values", "scheduling", "limits"]
    command = [sys.executable, ROOT / "benchmarks", "--quick", "--chart", tmp_path / "chart.svg", *groups]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\n| ") == 15 and "of APScheduler" in (tmp_path / "chart.svg").read_text()
