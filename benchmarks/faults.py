"""Guided filters under outliers, faulty nodes and wrong models: python faults.py [INTEL_LAB_FILE]

Settings were chosen on seed 2, with these shapes of outliers. This has seed 1.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import netfilter

GUIDED = {"filter": "guided", "particles": 200}
ALGORITHMS = {
    "centralized": GUIDED | {"protocol": "centralized"},
    "atc": GUIDED | {"protocol": "atc", "summary": "tangent-gaussian"},
    "centreless": GUIDED | {"protocol": "centreless"},
}
SNR_DB = np.array([3, 6, 10, 13, 20])
OF_NODES = ("bias", "drift", "noisy", "stuck", "false-summaries", "overconfident")


def run(algorithms: dict[str, Any] = ALGORITHMS, data: Path | None = None, **keys: Any) -> Any:
    changes = {"algorithms": algorithms, "runs": 100} | keys
    return netfilter.run("five-node", engine="local", data=data, set=changes)


def show(title: str, *columns: Any) -> None:
    print(
        f"{title:<26}",
        " | ".join(" ".join(f"{v:.3g}" for v in each) for each in columns),
        flush=True,
    )


def outliers() -> None:
    print("5% outliers: error over the clean error | lost share")
    algorithms = ALGORITHMS | {
        "rndex": ALGORITHMS["atc"] | {"protocol": "rndex"},
        "bootstrap": {"protocol": "centralized", "particles": 2000},
        "robust bootstrap": {"protocol": "centralized", "particles": 2000, "robust": True},
    }
    world, rng = netfilter.simulate("five-node", runs=100, steps=60), np.random.default_rng(1)
    y, sigma = world["observations"], 10 ** (-SNR_DB[:, None, None] / 20)
    hit, whole = rng.random(y.shape) < 0.05, rng.random((*y.shape[:3], 1, 1)) < 0.05
    noise = sigma * rng.normal(size=y.shape)
    cases = {"none": y} | {f"Gaussian, {s:g} σ": y + hit * s * noise for s in (3, 10, 1e6)}
    cases |= {
        "spikes of +5 σ": y + hit * 5 * sigma,
        "zeros": y * ~hit,
        "flipped signs": y * (1 - 2 * hit),
    }
    cases |= {"whole readings, 10 σ": y + whole * 10 * noise}
    cases |= {"another run's readings": np.where(whole, np.roll(y, 1, axis=0), y)}
    with tempfile.TemporaryDirectory() as folder:
        for title, values in cases.items():
            np.savez(path := Path(folder, "world.npz"), **world | {"observations": values})
            summary = run(algorithms, path).summary
            if title == "none":
                clean = summary["mean_error"]
                show("clean errors", clean)
            show(title, summary["mean_error"] / clean, summary["lost_share"])


def faulty_nodes(nodes: list[str], algorithms: dict[str, Any] = ALGORITHMS, **keys: Any) -> None:
    def of_the_good(results: Any) -> Any:
        return results.dataset["node_error"].drop_sel(node=nodes).mean("node").to_numpy()

    print(f"Faults at {nodes} from step 10: the good nodes' error over that without them")
    # Fusion gets new routes, and a new centre if it needs one.
    mended = {"centralized": algorithms["centralized"] | {"repair": 0, "takeover": True}}
    without = of_the_good(
        run(algorithms | mended, **keys, **{"network.outages": [{"nodes": nodes}]})
    )
    for kind in OF_NODES:
        results = run(algorithms, **keys, faults=[{"kind": kind, "nodes": nodes, "start": 10}])
        show(kind, of_the_good(results) / without)


def wrong_models() -> None:
    print("Assumed: lost share | runs warned | distrusted share")
    cases: dict[str, Any] = {"the right model": {}}
    for factor in (3, 1 / 3):
        cases[f"κ × {factor:.2g}"] = {"motion": {"kappa": 50 * factor}}
        for title, power in (("variance", 10), ("deviation", 20)):
            levels = (SNR_DB - power * np.log10(factor)).tolist()
            cases[f"noise {title} × {factor:.2g}"] = {"sensors": {"snr_db": levels}}
    for title, assumes in cases.items():
        algorithms = {name: entry | {"assumes": assumes} for name, entry in ALGORITHMS.items()}
        summary = run(algorithms, runs=100 if assumes else 300).summary
        show(title, *(summary[name] for name in ("lost_share", "warned_share", "distrusted_share")))


if __name__ == "__main__":
    outliers()
    wrong_models()
    for node in "12345":
        faulty_nodes([node], runs=40)
    if len(sys.argv) > 1:
        lean = {name: entry | {"particles": 50} for name, entry in ALGORITHMS.items()}
        lab = {"network.topology": sys.argv[1], "network.radius": 6.5}
        faulty_nodes(["4", "15", "30", "41", "50"], lean, runs=10, **lab)
