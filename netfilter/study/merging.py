"""Joins results for further runs or algorithms into the dataset that one study would have given."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from netfilter.arrays import ordered_sum
from netfilter.study.metrics import first_scored, streamed_medians

_OVER_ALL_RUNS = ("median_error", "node_error", "node_distrust")


def with_more_runs(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Put the runs of a second dataset after those of the first. Both must keep their `error`."""
    whole = _joined([first, second], "run")
    for name, variable in first.items():
        if "algorithm" in variable.dims and "run" not in variable.dims:
            whole[name] = variable + second[name]
    errors = whole["error"].to_numpy()[:, :, first_scored(whole) :]
    pieces, counts = [errors.reshape(len(errors), -1)], np.sum(~np.isnan(errors), axis=(1, 2))
    sums = ordered_sum(ordered_sum(np.where(np.isnan(errors), 0, errors), 2), 1)
    distrust = whole["distrusted"].to_numpy().sum(axis=1).astype(np.float32).swapaxes(1, 2)
    anew = (
        streamed_medians(len(errors), pieces, pieces),
        sums / np.where(counts, counts, np.nan),
        distrust / whole.sizes["run"],
    )
    return whole.assign(
        {
            name: (first[name].dims, values)
            for name, values in zip(_OVER_ALL_RUNS, anew, strict=True)
        }
    )


def with_more_algorithms(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Add the algorithms of a second dataset, which has the same runs."""
    knows = json.loads(first.attrs["knows"]) | json.loads(second.attrs["knows"])
    return _joined([first, second], "algorithm").assign_attrs(knows=json.dumps(knows))


def _joined(parts: Sequence[xr.Dataset], dimension: str) -> xr.Dataset:
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}
    whole = xr.concat(parts, dimension, **options)  # type: ignore[call-overload]
    return whole.drop_encoding().assign_attrs(parts[-1].attrs)
