"""How soon the command answers, and how long a first run compiles."""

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


def seconds(command: list[str], **variables: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | variables, capture_output=True)
    return time.perf_counter() - started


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
    first_and_later_runs()
    first_and_later_runs("--only", "centralized", "--engine", "local")
