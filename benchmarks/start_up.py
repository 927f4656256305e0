"""How soon the command answers, what a small run takes, and how long a first run compiles."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

COMMAND = [sys.executable, "-m", "netfilter"]
QUICK = {
    "import numpy": [sys.executable, "-c", "import numpy"],
    "--help": [*COMMAND, "--help"],
    "a mistyped key": [*COMMAND, "run", "five-node", "--set", "motion.kapa=3"],
    "a missing file": [*COMMAND, "run", "five-node", "--data", "missing.npz"],
    "an unknown node": [*COMMAND, "run", "five-node", "--set", "algorithms.centralized.centre=9"],
}
SMALL = [*COMMAND, "run", "five-node", "--runs", "2", "--steps", "3", "--engine", "local"]


def seconds(command: list[str], **variables: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | variables, capture_output=True)
    return time.perf_counter() - started


def wall_and_cpu(command: list[str]) -> tuple[float, float]:
    started, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - started, sum(os.times()[2:4]) - before


def small_run(rounds: int = 11) -> None:
    """Time two runs of three steps, with kernels compiled, between imports of NumPy and Numba."""
    bare = [sys.executable, "-c", "import numpy, numba"]
    for title, options in (("with its report", []), ("with --no-report", ["--no-report"])):
        ratios = []
        for _ in range(1 + rounds):
            with tempfile.TemporaryDirectory() as folder:
                commands = bare, [*SMALL, *options, "--out", folder], bare
                before, own, after = map(wall_and_cpu, commands)
            ratios.append([2 * own[kind] / (before[kind] + after[kind]) for kind in (0, 1)])
        wall, cpu = map(median, zip(*ratios[1:], strict=True))  # the first may compile
        print(f"a small run {title}: {wall:.1f} times the imports, and {cpu:.1f} in CPU time")


def first_and_later_runs(*options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache, times, kernels = Path(folder, "cache"), [], []
        for name in ("first", "later"):
            command = [*COMMAND, "run", "five-node", *options, "--out", f"{folder}/{name}"]
            times.append(seconds(command, NETFILTER_CACHE_DIR=str(cache)))
            assert Path(folder, name, "report.html").exists()
            kernels.append(len(list(cache.rglob("*.nbc"))))
    print(
        f"five-node {' '.join(options)}: {times[0]:.0f} s at first, with {kernels[0]} kernels; "
        f"{times[1]:.0f} s later, with {kernels[1] - kernels[0]} more"
    )


if __name__ == "__main__":
    rounds = [{name: seconds(command) for name, command in QUICK.items()} for _ in range(15)]
    for name in QUICK:
        ratio = median(each[name] / each["import numpy"] for each in rounds)
        print(f"{name:<18}{median(each[name] for each in rounds):5.2f} s, {ratio:.1f} times NumPy")
    small_run()
    first_and_later_runs()
    first_and_later_runs("--only", "centralized", "--engine", "local")
