"""The recordings against their rivals: python real_data.py FOLDER_WITH_imu_walks_AND_csi"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation
from vqf import VQF

import netfilter

Trial = dict[str, np.ndarray]
WINDOWS = (1, 2, 4, 8, 16, 32, 45, 64, 90, 128, 180, 256, 400, 800)


SET_ASIDE = ("04", "27", "35", "phoning")
"""No setting was chosen on these."""


def read_trial(path: Path) -> Trial:
    """Read a BROAD trial, or a walk into the same layout."""
    if path.suffix == ".mat":
        return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    table = pd.read_csv(path)
    trial = {
        f"imu_{n}": table[[n[0] + axis for axis in "xyz"]].to_numpy() for n in ("gyr", "acc", "mag")
    }
    return trial | {
        "opt_quat": table[["qw", "qx", "qy", "qz"]].to_numpy(),
        "movement": np.ones((len(table), 1)),
        "sampling_rate": np.array([1 / table["time"].diff().mean()]),
    }


def vqf_error(trial: Trial) -> float:
    signals = (np.ascontiguousarray(trial[f"imu_{name}"]) for name in ("gyr", "acc", "mag"))
    found = VQF(1 / trial["sampling_rate"].item()).updateBatch(*signals)["quat9D"]
    scored = (trial["movement"].ravel() > 0) & ~np.isnan(trial["opt_quat"][:, 0])
    ours, truth = (
        Rotation.from_quat(q[scored], scalar_first=True) for q in (found, trial["opt_quat"])
    )
    return np.degrees(np.sqrt(np.mean((ours * truth.inv()).magnitude() ** 2)))


def disturbed(trial: Trial) -> Iterator[tuple[str, Trial]]:
    """The same trial with troubles added, through its true attitude."""
    known = ~np.isnan(trial["opt_quat"][:, 0])
    nearest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    to_body = Rotation.from_quat(trial["opt_quat"][nearest], scalar_first=True).inv()
    t = np.arange(len(known))[:, None] / trial["sampling_rate"].item()
    shaking = to_body.apply(8 * np.cos(t * [5, 7, 6]) * np.clip(t - 45, 0, 1))
    passing = to_body.apply(np.exp(-(((t % 20 - 10) / 2) ** 2)) * (t > 45) * [20, -10, 10])
    yield "shaken", trial | {"imu_acc": trial["imu_acc"] + shaking}
    yield "passing magnets", trial | {"imu_mag": trial["imu_mag"] + passing}
    yield (
        "attached magnet",
        trial | {"imu_mag": trial["imu_mag"] + np.clip(t - 22, 0, 1) * [10, -8, 12]},
    )
    yield (
        "no rest",
        {n: v[len(known) // 3 :] if len(v) == len(known) else v for n, v in trial.items()},
    )


def attitude(path: Path, scratch: Path) -> None:
    def report(label: str, case: Trial, data: Path) -> None:
        results = netfilter.run("imu-attitude", data=data, engine="local", only="centralized")
        ours, theirs = results.summary["rmse_deg"].item(), vqf_error(case)
        print(f"{label}: ours {ours:.2f}°, VQF {theirs:.2f}°", flush=True)

    trial, is_set_aside = read_trial(path), path.name.startswith(SET_ASIDE)
    report(path.stem + " (set aside)" * is_set_aside, trial, path)
    for label, case in disturbed(trial) if path.name.startswith("04") else ():
        savemat(scratch / "case.mat", case)
        report(f"  {label}", case, scratch / "case.mat")


def channel(path: Path) -> None:
    results = netfilter.run("csi-subspace", data=path, engine="local")
    scores = results.summary.set_index("algorithm")["next_energy"]
    print(
        path.stem,
        *results.dataset.attrs["notes"].splitlines()[2:],
        scores.round(5).to_dict(),
        sep="\n  ",
    )
    windows = {f"{w}": {"protocol": "centralized", "filter": "svd", "window": w} for w in WINDOWS}
    changes = {"algorithms": windows, "tuning": []}
    summary = netfilter.run("csi-subspace", data=path, engine="local", set=changes).summary
    best = summary.loc[summary["next_energy"].idxmax()]
    print(f"  in hindsight, the window {best['algorithm']}: {best['next_energy']:.5f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for trial_path in (
            *sorted(Path(sys.argv[1]).glob("imu/*.mat")),
            *sorted(Path(sys.argv[1]).glob("walks/*.csv.gz")),
        ):
            attitude(trial_path, Path(folder))
    for trace in sorted(Path(sys.argv[1], "csi").glob("*.npz")):
        channel(trace)
