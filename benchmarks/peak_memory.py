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


if __name__ == "__main__":
    command = psutil.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
    samples = []
    while command.poll() is None:
        samples.append(sizes(command))
        time.sleep(0.2)
    resident, proportional = (max(column) / 1e9 for column in zip(*samples, strict=True))
    print(f"peak memory: {proportional:.2f} GB proportional, {resident:.2f} GB resident")
    sys.exit(command.returncode)
