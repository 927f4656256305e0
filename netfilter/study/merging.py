"""Joins results for further runs or algorithms into the dataset that one study would have given."""

import json
from collections.abc import Sequence

import xarray as xr

from netfilter.study.accuracy import Accuracy
from netfilter.study.metrics import first_scored

_OF_BELIEFS = ["belief", "belief_run", "belief_step"]


def with_more_runs(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Put the runs of a second dataset after those of the first. Both must keep their `error`."""
    beliefs = [each["belief"] for each in (first, second) if "belief" in each]
    first, second = (each.drop_vars(_OF_BELIEFS, errors="ignore") for each in (first, second))
    whole = _joined([first, second], "run")
    for name, variable in first.items():
        if "algorithm" in variable.dims and "run" not in variable.dims:
            whole[name] = variable + second[name]
    if beliefs:
        whole["belief"] = xr.concat(beliefs, "belief_run").drop_encoding()
    errors, start = whole["error"].to_numpy(), first_scored(whole)
    algorithms, _, steps, nodes = errors.shape
    accuracy = Accuracy(algorithms, nodes, steps, start)
    accuracy.add(range(steps), errors, whole["distrusted"].to_numpy())
    return whole.assign(accuracy.variables([errors[:, :, start:]]))


def with_more_algorithms(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Add the algorithms of a second dataset, which has the same runs."""
    knows = json.loads(first.attrs["knows"]) | json.loads(second.attrs["knows"])
    return _joined([first, second], "algorithm").assign_attrs(knows=json.dumps(knows))


def _joined(parts: Sequence[xr.Dataset], dimension: str) -> xr.Dataset:
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}
    whole = xr.concat(parts, dimension, **options)  # type: ignore[call-overload]
    return whole.drop_encoding().assign_attrs(parts[-1].attrs)
