"""The peak memory of a command over all its processes: python peak_memory.py make demo

Resident size counts a shared library once in every process. Proportional size, which only Linux
reports, shares it out, and is what the machine really has to supply.
"""

import subprocess
import sys
import time
from contextlib import suppress

import psutil


def sizes(root: psutil.Process) -> tuple[int, int]:
    resident = proportional = 0
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.Error):
            memory = process.memory_full_info()
            resident += memory.rss
            proportional += getattr(memory, "pss", memory.rss)
    return resident, proportional


def measure(arguments: list[str], quiet: bool = False) -> tuple[float, float, float]:
    """Wall seconds, and the peak resident and proportional sizes in GB."""
    started, samples = time.perf_counter(), []
    errors = subprocess.DEVNULL if quiet else None
    command = psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=errors)
    while command.poll() is None:
        samples.append(sizes(command))
        time.sleep(0.5)
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, arguments)
    resident, proportional = (max(column) / 1e9 for column in zip(*samples, strict=True))
    return time.perf_counter() - started, resident, proportional


if __name__ == "__main__":
    _, resident, proportional = measure(sys.argv[1:])
    print(f"peak memory: {proportional:.2f} GB proportional, {resident:.2f} GB resident")
