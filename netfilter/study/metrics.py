"""The statistics behind the comparison table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from netfilter.arrays import Array
from netfilter.study.attitude import ERRORS
from netfilter.study.health import health_columns
from netfilter.study.measures import TITLES

LOST_ABOVE = 1.0
"""A node whose error exceeds this has lost the track."""

_BINS = 0x7F81
"""The values that the upper half of a single-precision number takes from 0 to infinity."""

PLOTTABLE = (
    "mean_error",
    "median_error",
    "lost_share",
    "reals_per_node_step",
    "bytes_per_node_step",
    "messages_per_node_step",
    "peak_node_bytes_per_step",
    "seconds",
    "rounds_per_step",
    "nees",
    "noise_fit",
    "motion_fit",
    "warned_share",
    "distrusted_share",
)


def first_scored_step(steps: int) -> int:
    """Errors count over the second half of the steps, after the filters have acquired."""
    return steps // 2


def scored(values: xr.DataArray) -> xr.DataArray:
    return values.isel(step=slice(first_scored_step(values.sizes["step"]), None))


def interval_over_runs(values: xr.DataArray) -> xr.DataArray:
    """Half the width of Student's 95% interval for the mean; NaN with fewer than two runs."""
    count = values.count("run")
    count = count.where(count > 1)
    squares = ((values - values.mean("run")) ** 2).sum("run")
    return stdtrit(count - 1, 0.975) * (squares / (count - 1) / count) ** 0.5


def per_node_step(dataset: xr.Dataset, counter: str) -> xr.DataArray:
    """Average a counter (algorithm, node, kind) over nodes, runs and steps, by kind."""
    return dataset[counter].sum("node") / _node_steps(dataset)


def measures_in(dataset: xr.Dataset) -> list[str]:
    return [name for name in TITLES if f"run_{name}" in dataset]


def summarize(dataset: xr.Dataset) -> pd.DataFrame:
    """Make one row for each algorithm, with the columns of summary.csv."""
    error, lost = scored(dataset["run_error"]), scored(dataset["run_lost"])
    totals = dataset[["node_reals", "node_bytes", "node_messages"]].sum(["node", "kind"])
    averages = totals / _node_steps(dataset)
    busiest = dataset["node_bytes"].sum("kind").max("node")
    columns = {
        "algorithm": dataset["algorithm"],
        "mean_error": error.mean(["run", "step"]),
        "ci95": interval_over_runs(error.mean("step")),
        "median_error": dataset["median_error"],
        "lost_share": lost.mean(["run", "step"]),
        "reals_per_node_step": averages["node_reals"],
        "bytes_per_node_step": averages["node_bytes"],
        "messages_per_node_step": averages["node_messages"],
        "peak_node_bytes_per_step": busiest / (dataset.sizes["run"] * dataset.sizes["step"]),
        "seconds": dataset["seconds"],
    }
    if "run_rounds" in dataset:
        columns["rounds_per_step"] = dataset["run_rounds"].astype(float).mean(["run", "step"])
    columns |= {name: dataset[name] for name in ERRORS[:1] if name in dataset}
    for name in measures_in(dataset):
        by_step = dataset[f"run_{name}"]
        for column, by_run in (
            (name, scored(by_step).mean("step")),
            (f"final_{name}", by_step[..., -1]),
        ):
            columns |= {column: by_run.mean("run"), f"{column}_ci95": interval_over_runs(by_run)}
    if "run_nees" in dataset:
        columns["nees"] = scored(dataset["run_nees"]).mean(["run", "step"])
    health = health_columns(dataset, first_scored_step(dataset.sizes["step"]))
    last = health | {name: dataset[name].to_numpy() for name in ERRORS[1:] if name in dataset}
    return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()} | last)


def _node_steps(dataset: xr.Dataset) -> int:
    return dataset.sizes["node"] * dataset.sizes["run"] * dataset.sizes["step"]


def streamed_medians(rows: int, once: Iterable[Array], again: Iterable[Array]) -> list[float]:
    """Find the exact median of each row of pieces (rows, any) in two passes, leaving out NaN.

    A histogram finds the middle bins, and then only their values need be held.
    """
    counts = np.zeros((rows, _BINS + 1), np.int64)
    for piece in once:
        np.add.at(
            counts.ravel(), (_bins(piece) + np.arange(rows)[:, None] * (_BINS + 1)).ravel(), 1
        )
    below = counts[:, :_BINS].cumsum(axis=1)
    ranks = (below[:, -1:] + [-1, 0]) // 2
    middles = [np.searchsorted(row, own, "right") for row, own in zip(below, ranks, strict=True)]
    held: list[list[float]] = [[] for _ in range(rows)]
    for piece in again:
        for own, values, bins, (low, high) in zip(held, piece, _bins(piece), middles, strict=True):
            own += values[(bins == low) | (bins == high)].tolist()
    skipped = [
        below[row, low] - counts[row, low] if below[row, -1] else None
        for row, (low, _) in enumerate(middles)
    ]
    return [
        np.nan if before is None else float(np.sort(own)[rank - before].mean())
        for own, rank, before in zip(held, ranks, skipped, strict=True)
    ]


def _bins(errors: Array) -> Array:
    """Sort values into bins that each span under a percent. NaN has the last."""
    return np.minimum(np.abs(errors).astype(np.float32).view(np.int32) >> 16, _BINS)
