"""How near `fit` comes to the settings that simulated a recording, from a start far from them."""

import tempfile
from pathlib import Path

import numpy as np

import netfilter

CASES = {
    "five-node, 10 runs of 100 steps": ("five-node", 10, 100, 50, [3, 6, 10, 13, 20]),
    "five-node, one run of 2,000 steps": ("five-node", 1, 2000, 500, [10]),
    "five-node, a wide walk": ("five-node", 40, 25, 10, [10]),
    "complex-subspace": ("complex-subspace", 30, 30, 200, [10]),
}

if __name__ == "__main__":
    for label, (name, runs, steps, kappa, levels) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            path, truth = (
                Path(folder, "world.npz"),
                {"motion.kappa": kappa, "sensors.snr_db": levels},
            )
            netfilter.simulate(name, runs=runs, steps=steps, set=truth, out=path)
            start = {"motion.kappa": 3 * kappa, "sensors.snr_db": [5] * len(levels)}
            fitted = netfilter.fit(name, data=path, set=start)
        noise = 10 ** ((np.array(levels) - fitted["sensors.snr_db"]) / 10) - 1
        print(
            f"{label}: κ {fitted['motion.kappa'] / kappa - 1:+.1%}, noise variances",
            *(f"{n:+.1%}" for n in noise),
            flush=True,
        )
