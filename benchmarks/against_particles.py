"""The centralized bootstrap filter against the same model on `particles`, on one core.

Usage: python against_particles.py PYTHON_WITH_PARTICLES

Both filter the same recording. Our time is the whole of `netfilter.run`, with its reading,
messages and scoring; the peer's is its filtering alone.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import pin_to_one_core

import netfilter
from netfilter.scenario.building import build_experiment
from netfilter.scenario.loading import load_scenario

REPEATS = 3
PLAIN = {"output.diagnostics": False}  # the peer computes no covariances or bounds either


def main(peer_python: str, folder: Path) -> None:
    pin_to_one_core()
    experiment = build_experiment(load_scenario("five-node"))
    recording, estimates = folder / "world.npz", folder / "peer.npy"
    truth = netfilter.simulate("five-node", out=recording)["truth"]
    peer = [peer_python, Path(__file__).with_name("particles_peer.py"), recording, estimates]
    netfilter.run("five-node", only="centralized", engine="local", runs=2, steps=2)

    ours, theirs = [], []
    for _ in range(REPEATS):
        started = time.thread_time()
        results = netfilter.run(
            "five-node", only="centralized", engine="local", data=recording, set=PLAIN
        )
        ours.append(time.thread_time() - started)
        theirs.append(float(subprocess.check_output(peer)))

    errors, _ = experiment.manifold.error(truth, np.load(estimates))
    medians = results.summary["median_error"][0], np.median(errors[:, errors.shape[1] // 2 :])
    particle_steps = errors.size * experiment.scenario.algorithms["centralized"].particles
    for name, times, median in zip(
        ["netfilter", "particles"], [ours, theirs], medians, strict=True
    ):
        cost = min(times) / particle_steps * 1e9
        print(f"{name:<10} {cost:6.0f} ns per particle and step, median error {median:.4f}")
    print(f"netfilter is {min(theirs) / min(ours):.1f} times as fast (best of {REPEATS})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
