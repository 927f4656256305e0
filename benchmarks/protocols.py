"""What a particle costs under each protocol, in batches of runs and in one run on a large graph.

Times are of the whole of `netfilter.run` on one core, over the particles that all nodes move.
"""

import time
from statistics import median

from timing import PLAIN, pin_to_one_core

import netfilter

ROUNDS, PARTICLES = 5, 200
DIFFUSION = ("rndex-vmf", "rndex-gts", "atc-vmf", "atc-gts", "rndex-guided", "atc-guided")
SINGLE = {"topology": "geometric:1000", "runs": 1, "steps": 30}


def nanoseconds(name: str, **options: object) -> float:
    started = time.process_time()
    sizes = netfilter.run(
        "five-node", only=name, engine="local", set=PLAIN, **options
    ).dataset.sizes
    filters = 1 if name == "centralized" else sizes["node"]
    steps = sizes["run"] * sizes["step"] * filters * PARTICLES
    return (time.process_time() - started) / steps * 1e9


if __name__ == "__main__":
    pin_to_one_core()
    netfilter.run("five-node", engine="local", runs=30, steps=3)
    print(
        "algorithm      five-node: ns, over centralized | one run on geometric:1000: ns, over that"
    )
    for name in DIFFUSION:
        rounds = [
            (nanoseconds("centralized"), nanoseconds(name, steps=30), nanoseconds(name, **SINGLE))
            for _ in range(ROUNDS)
        ]
        _, batched, single = map(median, zip(*rounds, strict=True))
        first, second = (median(each[n + 1] / each[n] for each in rounds) for n in (0, 1))
        print(f"{name:<14}{batched:15.0f}{first:8.1f}{single:40.0f}{second:8.1f}", flush=True)
