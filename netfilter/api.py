"""The Python entry points. Heavy libraries load only once the input has passed its checks."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from netfilter.errors import InputError, suggestion
from netfilter.results.folders import check_vacant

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
    actors: int | Literal["per-node"] | None = None,
    out: Source | None = None,
    progress: bool = False,
) -> "Results":
    """Run a scenario, given as a built-in name or a TOML file.

    The keywords are the options of `netfilter run`. `set` maps dotted keys to values, as in
    `{"motion.kappa": 100}`, and `topology` may also be a networkx graph. Nothing is written unless
    `out` names a folder. Bad input raises `InputError` before any work starts.
    """
    _check_options(engine, actors, out)
    experiment = _prepare(scenario, _changes(runs, steps, seed, set, topology, radius, data), only)

    from netfilter.results.execution import execute
    from netfilter.results.progress import Progress

    results = execute(experiment, engine, actors, Progress(progress))
    if out is not None:
        results.save(out)
    return results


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
    actors: int | Literal["per-node"] | None = None,
    out: Source | None = None,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run a scenario at every combination of the values in `vary`, and return one table.

    `vary` maps dotted keys to their values; without it, the scenario's `[sweep]` table does. The
    other keywords are those of `run`.
    """
    from netfilter.scenario.loading import load_scenario, plain
    from netfilter.scenario.schema import Sweep

    _check_options(engine, actors, out)
    changes = _changes(runs, steps, seed, set, topology, radius, data)
    plan = load_scenario(scenario, changes).sweep or Sweep()
    grid = {key: plain(values) for key, values in (vary or plan.vary).items()}
    if not grid:
        raise InputError(f"{scenario}: has no [sweep] table, so say what to --vary")
    for key, values in grid.items():
        if not (isinstance(values, list | range) and values):
            raise InputError(f"--vary: {key} needs a list of values, got {values!r}")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    experiments = [_prepare(scenario, changes | point, only) for point in points]

    from netfilter.results.progress import Progress
    from netfilter.results.sweep import execute_sweep

    folder = None if out is None else Path(out)
    return execute_sweep(points, experiments, plan.plot, engine, actors, folder, Progress(progress))


def load(folder: Source) -> "Results":
    """Open the results in an output folder."""
    from netfilter.results.results import Results
    from netfilter.results.storage import read_dataset

    return Results(read_dataset(Path(folder)))


def _check_options(engine: str, actors: object, out: Source | None) -> None:
    if engine not in _ENGINES:
        raise InputError(f"--engine: {engine!r} is not known. {suggestion(str(engine), _ENGINES)}")
    if actors not in (None, "per-node") and not (isinstance(actors, int) and actors >= 1):
        raise InputError(f"--actors: should be a number from 1 up or 'per-node', got {actors!r}")
    if out is not None:
        check_vacant(Path(out))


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
    if hasattr(topology, "edges"):
        from netfilter.network.topology import Topology
        from netfilter.scenario.topologies import as_inline

        topology = as_inline(Topology.from_graph(topology)).model_dump(exclude_none=True)
    options: dict[str, Any] = {"runs": runs, "steps": steps, "seed": seed, "data": data}
    options |= {"network.topology": topology, "network.radius": radius}
    return {**(assignments or {}), **{k: v for k, v in options.items() if v is not None}}


def _prepare(
    scenario: Source, changes: dict[str, Any], only: str | Sequence[str] | None
) -> "Experiment":
    from netfilter.scenario.files import blaming
    from netfilter.scenario.loading import load_scenario

    if isinstance(only, str):
        only = [name.strip() for name in only.split(",") if name.strip()]
    described = load_scenario(scenario, changes, only)

    from netfilter.scenario.experiment import build_experiment

    with blaming(scenario):
        return build_experiment(described)
