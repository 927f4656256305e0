"""A sweep: one run for each combination of values, gathered into one table and one plot."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from netfilter.engines.opening import EngineChoice
from netfilter.errors import InputError, blaming, suggestion
from netfilter.readers.files import read_text
from netfilter.scenario.writing import setting
from netfilter.study import storage
from netfilter.study.execution import execute
from netfilter.study.experiment import Experiment
from netfilter.study.folders import CHECKPOINT, DATASET, SWEEP_PLAN, SWEEP_TABLE
from netfilter.study.metrics import PLOTTABLE, summarize
from netfilter.study.progress import Progress
from netfilter.study.scoring import PER_NODE
from netfilter.writing import atomically

FORMAT_VERSION = 1

Point = dict[str, Any]


class SweepResults(NamedTuple):
    """A sweep's table, its varied keys, the column to plot, and each point's aggregates."""

    table: pd.DataFrame
    keys: list[str]
    plot: str
    datasets: list[xr.Dataset]


def execute_sweep(
    points: list[Point],
    experiments: list[Experiment],
    plot: str,
    choice: EngineChoice,
    folder: Path | None,
    progress: Progress,
) -> SweepResults:
    """Run every point, and save each one's data as soon as it is done."""
    for experiment in experiments:
        measures = [f"{when}{name}" for name in experiment.measures for when in ("", "final_")]
        if plot not in (
            choices := [*PLOTTABLE, *measures, *["rmse_deg"] * ("error_deg" in measures)]
        ):
            raise InputError(f"sweep.plot: '{plot}' is not recorded. {suggestion(plot, choices)}")
    folders = None
    if folder is not None:
        *folders, beyond = (folder / f"point-{number + 1}" for number in range(len(points) + 1))
        if beyond.exists() or (folder / DATASET).exists() or (folder / CHECKPOINT).exists():
            raise InputError(f"{folder}: cannot be resumed, as it was not begun with these points")
    finished = {}
    with closing(execute(experiments, folders, choice, progress)) as executed:
        for number, dataset in executed:
            settings = ", ".join(f"{k} = {setting(value)}" for k, value in points[number].items())
            progress.say(f"Point {number + 1} of {len(points)} is done: {settings}")
            finished[number] = _aggregates(dataset)
    datasets = [finished[number] for number in range(len(points))]
    table = _table(points, datasets)
    if folder is not None:
        with atomically(folder / SWEEP_PLAN) as path:
            plan = {"format_version": FORMAT_VERSION, "plot": plot, "points": points}
            path.write_text(json.dumps(plan, indent=1, default=str), encoding="utf-8")
        storage.write_table(folder / SWEEP_TABLE, table)
    return SweepResults(table, list(points[0]), plot, datasets)


def read_sweep(folder: Path) -> SweepResults:
    """Gather a finished sweep from its stored points."""
    with blaming(folder / SWEEP_PLAN):
        try:
            plan = json.loads(read_text(folder / SWEEP_PLAN))
            storage.check_version(plan["format_version"], FORMAT_VERSION)
            points, plot = plan["points"], plan["plot"]
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"is damaged: {error}") from None
    numbers = range(1, len(points) + 1)
    datasets = [_aggregates(storage.read_dataset(folder / f"point-{n}")) for n in numbers]
    return SweepResults(_table(points, datasets), list(points[0]), plot, datasets)


def _aggregates(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_vars([*PER_NODE, "truth"], errors="ignore")


def _table(points: list[Point], datasets: list[xr.Dataset]) -> pd.DataFrame:
    parts = []
    for number, (point, dataset) in enumerate(zip(points, datasets, strict=True), start=1):
        summary = summarize(dataset)
        cells = {k: v if type(v) in (int, float) else setting(v) for k, v in point.items()}
        parts.append(summary.assign(**cells, point=number)[[*cells, *summary, "point"]])
    return pd.concat(parts, ignore_index=True)
