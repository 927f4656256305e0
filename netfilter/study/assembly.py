"""Assembles the dataset of a finished journal, a bounded piece at a time."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from netfilter.arrays import Array, ordered_sum
from netfilter.network.messages import Kind
from netfilter.study.attitude import attitude_variables, heading_notes
from netfilter.study.costs import cost_variables
from netfilter.study.journal import Journal
from netfilter.study.knowledge import free_knowledge
from netfilter.study.metrics import streamed_medians
from netfilter.study.plans import plan_of
from netfilter.study.scoring import PER_NODE
from netfilter.study.storage import FORMAT_VERSION

_PIECE_BYTES = 4 * 2**20
_EVENTS = ("polar_fallbacks", "too_late", "restarts")

_Allocate = Callable[[str, dict[str, int], np.dtype[Any]], Any]
"""A map from a variable's name, dimensions and type to something that slices can be put in."""


def assemble_in_memory(journal: Journal, engine: str) -> xr.Dataset:
    series = {}

    def allocate(name: str, sizes: dict[str, int], dtype: np.dtype[Any]) -> Array:
        series[name] = tuple(sizes), (values := np.empty(tuple(sizes.values()), dtype))
        return values

    _copy_series(journal, allocate)
    return _totals(journal, engine, series)


def assemble_in_file(journal: Journal, engine: str, path: Path) -> None:
    _totals(journal, engine, {}).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:

        def allocate(name: str, sizes: dict[str, int], dtype: np.dtype[Any]) -> Any:
            file.dimensions.update({d: n for d, n in sizes.items() if d not in file.dimensions})
            return file.create_variable(name, tuple(sizes), dtype)

        _copy_series(journal, allocate)


def _totals(journal: Journal, engine: str, series: dict[str, Any]) -> xr.Dataset:
    """Make a dataset of these series, and of all that is not a series over runs and steps."""
    experiment, checkpoints = journal.experiment, journal.checkpoints
    scenario, topology = experiment.scenario, experiment.network.topology
    names = np.array(topology.names, dtype=str)
    coordinates = {
        "algorithm": list(scenario.algorithms),
        "run": experiment.first_run + np.arange(1, scenario.runs + 1),
        "step": np.arange(1, scenario.steps + 1),
        "node": names,
        "kind": [kind.name.lower() for kind in Kind],
        "sender": ("link", names[topology.links[:, 0]]),
        "receiver": ("link", names[topology.links[:, 1]]),
    }
    variables = _accuracy(journal) | cost_variables(
        checkpoints.accounts, topology, scenario.network.energy
    )
    variables["seconds"] = "algorithm", checkpoints.seconds
    for event in _EVENTS:
        variables[event] = "algorithm", [events[event] for events in checkpoints.events]
    if topology.positions is not None:
        variables["position"] = ("node", "axis"), topology.positions
    if experiment.world.elapsed is not None:
        variables["elapsed"] = "step", experiment.world.elapsed
    if experiment.samples:
        by_step = [
            values[:, 0]
            for scores in journal.scores(0)
            for name, _, values in scores
            if name == "estimate"
        ]
        variables |= attitude_variables(experiment.samples, np.stack(by_step, axis=1))
    text, inputs = plan_of(experiment)
    attributes = {"format_version": FORMAT_VERSION, "scenario": text, "inputs": inputs}
    attributes["manifold"] = type(experiment.manifold).__name__
    if scenario.output.score_from:
        attributes["score_from"] = scenario.output.score_from
    pairs = zip(experiment.algorithms, checkpoints.accounts, strict=True)
    has_regressors = experiment.reading.has_regressors
    attributes |= {
        "knows": json.dumps({a.name: free_knowledge(a, sent, has_regressors) for a, sent in pairs}),
        "engine": engine,
        **checkpoints.remarks,
    }
    dataset = xr.Dataset(variables | series, coordinates, attributes)
    notes = *experiment.notes, *experiment.warnings, *heading_notes(dataset)
    return dataset.assign_attrs(notes="\n".join(notes))


def _accuracy(journal: Journal) -> dict[str, tuple[Any, ...]]:
    experiment = journal.experiment
    shape = len(experiment.algorithms), len(experiment.network.topology)
    first_scored = experiment.first_scored
    sums, counts, stand_ins = np.zeros(shape), np.zeros(shape), np.zeros(shape[0], np.int64)

    distrust = np.zeros((*shape, experiment.scenario.steps), np.float32)

    def scored_errors(is_first_pass: bool) -> Iterator[Array]:
        for block in range(experiment.block_count):
            by_run = np.zeros((shape[0], len(experiment.block(block)), shape[1]))
            for step, scores in enumerate(journal.scores(block)):
                values = {name: each for name, _, each in scores}
                if is_first_pass:
                    stand_ins[:] += values["log_stand_ins"]
                    distrust[..., step] += values["distrusted"].sum(axis=1)
                if is_first_pass and step >= first_scored:
                    known = ~np.isnan(values["error"])
                    by_run += np.where(known, values["error"], 0)
                    counts[:] += np.count_nonzero(known, axis=1)
                if step >= first_scored:
                    yield values["error"].reshape(shape[0], -1)
            sums[:] = ordered_sum(np.concatenate([sums[:, None], by_run], axis=1), 1)

    medians = streamed_medians(shape[0], scored_errors(True), scored_errors(False))
    return {
        "median_error": ("algorithm", medians),
        "node_error": (("algorithm", "node"), sums / np.where(counts, counts, np.nan)),
        "node_distrust": (("algorithm", "node", "step"), distrust / experiment.scenario.runs),
        "log_stand_ins": ("algorithm", stand_ins),
    }


def _copy_series(journal: Journal, allocate: _Allocate) -> None:
    """Copy each series from the journal, with the step axis after the run axis."""
    experiment, scenario = journal.experiment, journal.experiment.scenario
    unwanted = PER_NODE if scenario.output.keep == "aggregates" else ()
    targets: dict[str, Any] = {}
    for block in range(experiment.block_count):
        runs, piece, start = experiment.block(block), [], 0
        rows = slice(runs.start - experiment.first_run, runs.stop - experiment.first_run)
        for end, scores in enumerate(journal.scores(block), start=1):
            piece.append([s for s in scores if "run" in s[1] and s[0] not in unwanted])
            size = len(piece) * sum(values.nbytes + 500 for *_, values in scores)
            if size < _PIECE_BYTES and end < scenario.steps:
                continue
            for series in zip(*piece, strict=True):
                name, dimensions, _ = series[0]
                axis = dimensions.index("run") + 1
                values = np.stack([each for *_, each in series], axis=axis)
                if name not in targets:
                    axes = *dimensions[:axis], "step", *dimensions[axis:]
                    sizes = dict(zip(axes, values.shape, strict=True))
                    sizes |= {"run": scenario.runs, "step": scenario.steps}
                    targets[name] = allocate(name, sizes, values.dtype)
                place = *[slice(None)] * (axis - 1), rows, slice(start, end)
                targets[name][place] = values
            piece, start = [], end
