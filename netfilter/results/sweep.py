"""A sweep: one run for each combination of values, gathered into one table and one plot."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from netfilter.engines.placement import Actors
from netfilter.engines.ray_session import ray_session
from netfilter.errors import InputError, suggestion
from netfilter.results import storage
from netfilter.results.collector import PER_NODE
from netfilter.results.execution import execute
from netfilter.results.folders import SWEEP_PLAN, SWEEP_TABLE, atomically
from netfilter.results.metrics import PLOTTABLE, summarize
from netfilter.results.progress import Progress
from netfilter.results.report import write_sweep_report
from netfilter.results.table import setting
from netfilter.scenario.experiment import Experiment
from netfilter.scenario.files import blaming, read_text

FORMAT_VERSION = 1

Point = dict[str, Any]


def execute_sweep(
    points: list[Point],
    experiments: list[Experiment],
    plot: str,
    engine: str,
    actors: Actors,
    folder: Path | None,
    progress: Progress,
) -> pd.DataFrame:
    """Each point's data is saved as soon as it is done."""
    for experiment in experiments:
        measures = [f"{when}{name}" for name in experiment.measures for when in ("", "final_")]
        if plot not in (choices := [*PLOTTABLE, *measures]):
            raise InputError(f"sweep.plot: '{plot}' is not recorded. {suggestion(plot, choices)}")
    datasets = []
    with ray_session() if engine == "ray" else nullcontext():
        for number, (point, experiment) in enumerate(
            zip(points, experiments, strict=True), start=1
        ):
            settings = ", ".join(f"{key} = {setting(value)}" for key, value in point.items())
            progress.say(f"Point {number} of {len(points)}: {settings}")
            results = execute(experiment, engine, actors, progress)
            if folder is not None:
                storage.write_data(folder / f"point-{number}", results.dataset, results.summary)
            datasets.append(_aggregates(results.dataset))
    table = _table(points, datasets)
    if folder is not None:
        with atomically(folder / SWEEP_PLAN) as path:
            plan = {"format_version": FORMAT_VERSION, "plot": plot, "points": points}
            path.write_text(json.dumps(plan, indent=1, default=str), encoding="utf-8")
        storage.write_table(folder / SWEEP_TABLE, table)
        write_sweep_report(folder, table, list(points[0]), plot, datasets)
    return table


def report_sweep(folder: Path) -> pd.DataFrame:
    """Rebuild a sweep's page from its stored points, and return its table."""
    with blaming(folder / SWEEP_PLAN):
        try:
            plan = json.loads(read_text(folder / SWEEP_PLAN))
            storage.check_version(plan["format_version"], FORMAT_VERSION)
            points, plot = plan["points"], plan["plot"]
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"is damaged: {error}") from None
    numbers = range(1, len(points) + 1)
    datasets = [_aggregates(storage.read_dataset(folder / f"point-{n}")) for n in numbers]
    table = _table(points, datasets)
    write_sweep_report(folder, table, list(points[0]), plot, datasets)
    return table


def _aggregates(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_vars([*PER_NODE, "truth"], errors="ignore")


def _table(points: list[Point], datasets: list[xr.Dataset]) -> pd.DataFrame:
    parts = []
    for number, (point, dataset) in enumerate(zip(points, datasets, strict=True), start=1):
        summary = summarize(dataset)
        cells = {k: v if type(v) in (int, float) else setting(v) for k, v in point.items()}
        parts.append(summary.assign(**cells, point=number)[[*cells, *summary, "point"]])
    return pd.concat(parts, ignore_index=True)
