"""The Python entry points. Heavy libraries load only once the input has passed its checks."""

import itertools
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from netfilter.errors import InputError, suggestion
from netfilter.results.folders import check_vacant, claimed

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from netfilter.results.results import Results
    from netfilter.scenario.experiment import Experiment

_ENGINES = ("ray", "local")

Source = str | os.PathLike[str]


def run(
    scenario: Source,
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    only: str | Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    topology: "Source | nx.Graph | None" = None,
    radius: float | None = None,
    data: Source | None = None,
    engine: str = "ray",
    address: str | None = None,
    actors: int | Literal["per-node"] | None = None,
    out: Source | None = None,
    resume: bool = False,
    progress: bool = False,
) -> "Results":
    """Run a scenario, given as a built-in name or a TOML file.

    The keywords are the options of `netfilter run`. `set` maps dotted keys to values, as in
    `{"motion.kappa": 100}`, and `topology` may also be a networkx graph. Nothing is written unless
    `out` names a folder. Bad input raises `InputError` before any work starts.
    """
    folder = _check_options(engine, address, actors, out, resume)
    changes = _changes(runs, steps, seed, set, topology, radius, data)
    experiment = _prepare(scenario, changes, only, address)

    from netfilter.engines.opening import EngineChoice
    from netfilter.results.execution import execute, resumable
    from netfilter.results.progress import Progress
    from netfilter.results.results import Results

    choice, display = EngineChoice(engine, address, actors), Progress(progress)
    if folder is not None and (folder / "point-1").exists():
        raise InputError(f"{folder}: holds a sweep, which `netfilter sweep` resumes")
    with resumable(folder, display), claimed(folder, resume):
        ((_, dataset),) = execute([experiment], [folder] if folder else None, choice, display)
        if folder is not None:
            from netfilter.results.report import write_report

            write_report(folder, dataset)
    return Results(dataset)


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    only: str | Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    topology: "Source | nx.Graph | None" = None,
    radius: float | None = None,
    data: Source | None = None,
    engine: str = "ray",
    address: str | None = None,
    actors: int | Literal["per-node"] | None = None,
    out: Source | None = None,
    resume: bool = False,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run a scenario at every combination of the values in `vary`, and return one table.

    `vary` maps dotted keys to their values; without it, the scenario's `[sweep]` table does. The
    other keywords are those of `run`.
    """
    from netfilter.scenario.loading import load_scenario, plain
    from netfilter.scenario.schema import Sweep

    folder = _check_options(engine, address, actors, out, resume)
    changes = _changes(runs, steps, seed, set, topology, radius, data)
    plan = load_scenario(scenario, _without_graph(changes)[0]).sweep or Sweep()
    grid = {key: plain(values) for key, values in (vary or plan.vary).items()}
    if not grid:
        raise InputError(f"{scenario}: has no [sweep] table, so say what to --vary")
    for key, values in grid.items():
        if not (isinstance(values, list | range) and values):
            raise InputError(f"--vary: {key} needs a list of values, got {values!r}")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    experiments = [_prepare(scenario, changes | point, only, address) for point in points]

    from netfilter.engines.opening import EngineChoice
    from netfilter.results.execution import resumable
    from netfilter.results.progress import Progress
    from netfilter.results.sweep import execute_sweep

    choice, display = EngineChoice(engine, address, actors), Progress(progress)
    with resumable(folder, display), claimed(folder, resume):
        return execute_sweep(points, experiments, plan.plot, choice, folder, display)


def load(folder: Source) -> "Results":
    """Open the results in an output folder."""
    from netfilter.results.results import Results
    from netfilter.results.storage import read_dataset

    return Results(read_dataset(Path(folder)))


def _check_options(
    engine: str, address: object, actors: object, out: Source | None, resume: bool
) -> Path | None:
    """Returns the output folder."""
    if engine not in _ENGINES:
        raise InputError(f"--engine: {engine!r} is not known. {suggestion(str(engine), _ENGINES)}")
    if actors not in (None, "per-node") and not (isinstance(actors, int) and actors >= 1):
        raise InputError(f"--actors: should be a number from 1 up or 'per-node', got {actors!r}")
    if address is not None and (engine != "ray" or not isinstance(address, str) or not address):
        raise InputError("--address: should be the HOST:PORT of a Ray cluster, with --engine ray")
    if out is None:
        if resume:
            raise InputError("--resume: needs the folder to go on with, in --out")
        return None
    check_vacant(Path(out), resume)
    return Path(out)


def _changes(
    runs: int | None,
    steps: int | None,
    seed: int | None,
    assignments: Mapping[str, Any] | None,
    topology: Any,
    radius: float | None,
    data: Source | None,
) -> dict[str, Any]:
    """The options as changes to dotted scenario keys."""
    options: dict[str, Any] = {"runs": runs, "steps": steps, "seed": seed, "data": data}
    options |= {"network.topology": topology, "network.radius": radius}
    return {**(assignments or {}), **{k: v for k, v in options.items() if v is not None}}


def _prepare(
    scenario: Source, changes: dict[str, Any], only: str | Sequence[str] | None, address: str | None
) -> "Experiment":
    from netfilter.scenario.files import blaming
    from netfilter.scenario.loading import load_scenario

    if isinstance(only, str):
        only = [name.strip() for name in only.split(",") if name.strip()]
    changes, graph = _without_graph(changes)
    described = load_scenario(scenario, changes, only)

    from netfilter.scenario.experiment import build_experiment

    with blaming(scenario):
        # A cluster's memory is known only once it is joined.
        return build_experiment(described, graph, sys.maxsize if address else None)


def _without_graph(changes: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """A networkx graph has no place in a scenario, so an empty table keeps its place."""
    graph = changes.get("network.topology")
    return (
        (changes | {"network.topology": {}}, graph) if hasattr(graph, "edges") else (changes, None)
    )
