"""The figures of docs/poses.md: python poses.py FOLDER_WITH_uwb [errors | troubles | speed]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import netfilter

TUNED, SET_ASIDE = "fast", "mid"
COLUMNS = ["rmse_m", "rmse_deg", "nees", "bytes_per_node_step", "rounds_per_step"]
PIECE = 40


def plain_ekf(path: Path) -> tuple[float, float]:
    """The RMSE in metres and degrees of an untuned constant-velocity EKF, from the true start."""
    data = np.load(path)
    anchors, tags = (data[name] @ [1, 1j] for name in ("anchors", "tags"))
    state, covariance, errors = np.append(data["truth"][0], [0, 0, 0]), 0.1 * np.eye(6), []
    steps = np.diff(data["time"], prepend=data["time"][0])
    for t, ranges, truth in zip(steps, data["ranges"], data["truth"], strict=True):
        step = np.kron([[1, t], [0, 1]], np.eye(3))
        noise = 0.5**2 * np.kron([[t**3 / 3, t**2 / 2], [t**2 / 2, t]], np.eye(3))
        state, covariance = step @ state, step @ covariance @ step.T + noise
        arms = np.exp(1j * state[2]) * tags
        offsets = complex(*state[:2]) + arms - anchors[:, None]
        units, slopes = offsets / abs(offsets), np.zeros((offsets.size, 6))
        slopes[:, :3] = np.reshape(
            [units.real, units.imag, (units / arms).imag * abs(arms) ** 2], (3, -1)
        ).T
        covariance = np.linalg.inv(np.linalg.inv(covariance) + slopes.T @ slopes / 0.06**2)
        state = state + covariance @ slopes.T @ (ranges - abs(offsets)).ravel() / 0.06**2
        turn = np.angle(np.exp(1j * (state[2] - truth[2])), deg=True)
        errors.append([np.sum((state[:2] - truth[:2]) ** 2), turn**2])
    return tuple(np.sqrt(np.mean(errors[20:], axis=0)).tolist())


def errors(folder: Path) -> None:
    lone = {"algorithms.lone": {"protocol": "isolated", "filter": "unscented"}}
    for name in (TUNED, SET_ASIDE, None):
        data = name and folder / f"{name}.npz"
        results = netfilter.run("uwb-pose", data=data, set=lone, engine="local")
        print(
            name or "simulated",
            results.summary.set_index("algorithm")[COLUMNS].to_string(),
            sep="\n",
        )
        if data:
            print("plain EKF", plain_ekf(data), flush=True)


def troubles(folder: Path) -> None:
    """Start afresh at every tenth step of a recording, as it is and with troubles added."""
    data, rng = np.load(folder / f"{SET_ASIDE}.npz"), np.random.default_rng(5)
    pieces = np.arange(0, len(data["time"]) - PIECE, 10)[:, None] + np.arange(PIECE)
    ranges, pose = data["ranges"][pieces].astype(float), netfilter.Pose(2)
    truth = np.array([pose.point(row[2], row[:2]) for row in data["truth"]])[pieces]
    spells = len(ranges), PIECE // 5, ranges.shape[2], 1
    turns = (np.arange(PIECE)[:, None] - np.arange(ranges.shape[2])) % ranges.shape[2]
    added = {
        "none": 0,
        "outliers": (rng.random(ranges.shape) < 0.03) * rng.exponential(2, ranges.shape),
        "blocked": np.repeat((rng.random(spells) < 0.08) * rng.exponential(1, spells), 5, axis=1),
        "in turn": np.where(turns, np.nan, 0)[..., None],
    }
    changes = {
        "network.topology.positions": data["anchors"].tolist(),
        "sensors.tags": data["tags"].tolist(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for trouble, error in added.items():
            path = Path(scratch, "pieces.npz")
            np.savez(path, observations=(ranges + error)[..., None], truth=truth)
            for tails in (True, False):
                changes["sensors.heavy_tails"] = tails
                results = netfilter.run("uwb-pose", data=path, set=changes, engine="local")
                rows = results.summary.itertuples()
                cells = (f"{r.algorithm} {100 * r.rmse_m:.1f} cm, {r.rmse_deg:.1f}°" for r in rows)
                print(len(pieces), trouble, f"tails {tails}", *cells, sep=" | ", flush=True)


def speed(folder: Path) -> None:
    lasts = np.ptp(np.load(data := folder / f"{TUNED}.npz")["time"])
    for actors in (1, 2):
        started = time.perf_counter()
        netfilter.run("uwb-pose", data=data, actors=actors)
        print(f"{actors} actor(s): {time.perf_counter() - started:.0f} s for {lasts:.0f} s")


if __name__ == "__main__":
    for part in (errors, troubles, speed):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1], "uwb"))
