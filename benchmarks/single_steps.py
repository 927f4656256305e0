"""Single runs, trackers and batches beside another checkout: python single_steps.py FOLDER"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
from timing import PLAIN, best_times, pin_to_one_core

import netfilter

HERE, ROUNDS = Path(__file__).parents[1], 7
SERVER = """
import sys, time, numpy as np, netfilter
def run(**options):
    netfilter.run("five-node", engine="local", set={"output.diagnostics": False}, **options)
def track(count):
    tracker, frame = netfilter.Tracker((3, 2), kappa=1000, snr_db=20), np.eye(3, 2)
    for noise in np.random.default_rng(1).normal(0, 0.1, (count, 3, 2)):
        tracker.update(frame + noise)
def orient(count):
    tracker, mean = netfilter.AttitudeTracker(), [[0, 0, 0], [0, 0, 9.8], [20, 0, -40]]
    for sample in np.random.default_rng(1).normal(mean, 0.05, (count, 3, 3)):
        tracker.update(0.01, *sample)
for line in sys.stdin:
    started = time.process_time()
    eval(line)
    print(time.process_time() - started, flush=True)
"""
TASKS = {
    "Centralized bootstrap, 300 runs": ("run(only='centralized')", 100),
    "The same, one run": ("run(only='centralized', runs=1, steps=1500)", 1500),
    "Centralized guided, 300 runs": ("run(only='centralized-guided', steps=40)", 40),
    "atc-guided, 300 runs": ("run(only='atc-guided', steps=20)", 20),
    "atc-guided, one run": ("run(only='atc-guided', runs=1, steps=600)", 600),
    "Tracker.update": ("track(1500)", 1500),
    "AttitudeTracker.update": ("orient(1500)", 1500),
}


def seconds(server: subprocess.Popen[str], task: str) -> float:
    print(task, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def against(other: Path) -> None:
    """The sides take turns on one core. Run at once, the slower would end with the cache alone."""
    servers = [
        subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for checkout in (HERE, other)
    ]
    for title, (task, steps) in TASKS.items():
        rounds = []
        for _ in range(ROUNDS + 1):
            rounds.append([seconds(server, task) for server in servers])
        speed = median(theirs / ours for ours, theirs in rounds[1:])
        step = 1e3 * min(ours for ours, _ in rounds) / steps
        print(f"{title:<34}{speed:6.2f} times the speed, {step:.3f} ms a step", flush=True)
    for server in servers:
        server.communicate()


def own_atc(node, belief):
    heard = yield node.send_measurement()
    summary = node.summarize(node.update(belief, heard))
    return node.combine(summary, (yield node.send_summary(summary)))


class OwnFilter:
    def __init__(self, model):
        self.model = model

    def update(self, belief, measurements, rng):
        points = self.model.move(belief.sample(200, rng), rng)
        log_weights = self.model.log_likelihood(points, measurements)
        return netfilter.Particles(self.model.manifold, points, log_weights)


def batches() -> None:
    def study(changes: dict[str, object]) -> object:
        size = {"topology": "geometric:200", "runs": 1, "steps": 30, "set": PLAIN | changes}
        return lambda: netfilter.run("five-node", only="atc-gts", engine="local", **size)

    cases = {"delay = 1": {"network.delay": 1}, "own ATC": {"algorithms.atc-gts.protocol": own_atc}}
    cases["own filter"] = {"algorithms.atc-gts.filter": OwnFilter}
    ekf = {"filter": "ekf", "summary": "gaussian", "walk_variance": 0.02, "protocol": "atc"}
    cases["the Euclidean EKF"] = {"algorithms.atc-gts": ekf}
    times = best_times({name: study(each) for name, each in ({"plain": {}} | cases).items()}, 3)
    for name in cases:
        print(f"atc-gts on geometric:200, {name}: {times[name] / times['plain']:.2f} times as long")


def vqf_step() -> None:
    from vqf import VQF

    tracker, sample = VQF(0.01), np.array([[0, 0, 0], [0, 0, 9.8], [20, 0, -40]])
    started = time.process_time()
    for _ in range(20_000):
        tracker.update(*sample)
        tracker.getQuat9D()
    print(f"VQF's update from Python: {(time.process_time() - started) / 20:.3f} ms")


if __name__ == "__main__":
    pin_to_one_core()
    batches()
    vqf_step()
    against(Path(sys.argv[1]).resolve())
