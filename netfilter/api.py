"""The Python entry points. Heavy libraries load only once the input has passed its checks."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from netfilter.errors import InputError, suggestion

if TYPE_CHECKING:
    import networkx as nx

    from netfilter.results.results import Results

_ENGINES = ("ray", "local")


def run(
    scenario: str | os.PathLike[str],
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    only: str | Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    topology: "str | os.PathLike[str] | nx.Graph | None" = None,
    radius: float | None = None,
    data: str | os.PathLike[str] | None = None,
    engine: str = "ray",
    actors: int | Literal["per-node"] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> "Results":
    """Run a scenario, given as a built-in name or a TOML file.

    The keywords are the options of `netfilter run`. `set` maps dotted keys to values, as in
    `{"motion.kappa": 100}`, and `topology` may also be a networkx graph. Nothing is written unless
    `out` names a folder. Bad input raises `InputError` before any work starts.
    """
    from netfilter.scenario.files import blaming
    from netfilter.scenario.loading import load_scenario

    _check_engine(engine, actors)
    options = {
        "runs": runs,
        "steps": steps,
        "seed": seed,
        "data": data,
        "network.topology": _as_scenario_value(topology),
        "network.radius": radius,
    }
    changes = {**(set or {}), **{key: value for key, value in options.items() if value is not None}}
    if isinstance(only, str):
        only = [name.strip() for name in only.split(",") if name.strip()]
    described = load_scenario(scenario, changes, only)

    from netfilter.scenario.experiment import build_experiment

    with blaming(scenario):
        experiment = build_experiment(described)

    from netfilter.results.execution import execute
    from netfilter.results.folders import check_vacant
    from netfilter.results.progress import Progress

    if out is not None:
        check_vacant(Path(out))
    results = execute(experiment, engine, actors, Progress(progress))
    if out is not None:
        results.save(out)
    return results


def load(folder: str | os.PathLike[str]) -> "Results":
    """Open the results in an output folder."""
    from netfilter.results.results import Results
    from netfilter.results.storage import read_dataset

    return Results(read_dataset(Path(folder)))


def _check_engine(engine: str, actors: object) -> None:
    if engine not in _ENGINES:
        raise InputError(f"--engine: {engine!r} is not known. {suggestion(str(engine), _ENGINES)}")
    if actors not in (None, "per-node") and not (isinstance(actors, int) and actors >= 1):
        raise InputError(f"--actors: should be a number from 1 up or 'per-node', got {actors!r}")


def _as_scenario_value(topology: Any) -> Any:
    if not hasattr(topology, "edges"):
        return topology
    from netfilter.network.topology import Topology
    from netfilter.scenario.topologies import as_inline

    return as_inline(Topology.from_graph(topology)).model_dump(exclude_none=True)
