"""Chooses the settings of `wide-network-rivals`, one key at a time, on a seed of their own.

A setting's score is the geometric mean, over the wide graphs, of its mean error. The consensus
methods get 20 rounds in all. Bits cost bytes, so the fewest within 3% of the best are taken.
"""

from typing import Any

import numpy as np
from wide_graphs import wide_graphs

import netfilter

SEED, ROUNDS = 2, 20
WEIGHTS = [{"weights": rule} for rule in ("metropolis", "uniform")]
WARM_UP = [{"warm_up": count, "rounds": ROUNDS - count} for count in (0, 1, 2, 4, 6)]
BITS = [{"information_bits": bits} for bits in (5, 6, 8, 10)]
CHOICES: dict[str, list[list[dict[str, Any]]]] = {
    "hybrid-consensus": [WEIGHTS, WARM_UP, BITS],
    "chebyshev": [WEIGHTS, WARM_UP, BITS],
    "push-sum": [WARM_UP, BITS],
    "flooding": [[{"measurement_bits": bits} for bits in (5, 6, 7, 8)]],
    "atc": [WEIGHTS],
    "arithmetic": [WEIGHTS],
}


def score(name: str, settings: dict[str, Any]) -> float:
    changes = {f"algorithms.{name}.{key}": value for key, value in settings.items()}
    options = {"only": name, "seed": SEED, "runs": 12, "steps": 16, "engine": "local"}
    summaries = (
        netfilter.run("wide-network-rivals", set=changes, **options, **graph).summary
        for graph in wide_graphs().values()
    )
    return float(np.exp(np.mean([np.log(summary["mean_error"][0]) for summary in summaries])))


if __name__ == "__main__":
    for name, keys in CHOICES.items():
        chosen: dict[str, Any] = {}
        for options in keys:
            scores = np.array([score(name, chosen | option) for option in options])
            slack = 1.03 if next(iter(options[0])).endswith("bits") else 1
            chosen |= options[np.argmax(scores <= slack * scores.min())]
            print(f"  {options}: {(scores / scores.min()).round(3)}", flush=True)
        print(f"{name}: {chosen}", flush=True)
