"""Builds the objects that a scenario describes. Every remaining input error surfaces here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netfilter.geometry.manifold import Manifold
from netfilter.models.antenna_array import SwingingSources
from netfilter.models.world import SimulatedWorld, World
from netfilter.network.generators import is_generator
from netfilter.network.links import Network
from netfilter.protocols.node import Algorithm
from netfilter.scenario import schema
from netfilter.scenario.algorithms import build_algorithm
from netfilter.scenario.files import blaming
from netfilter.scenario.models import Model, build_model
from netfilter.scenario.recordings import read_recording
from netfilter.scenario.topologies import as_inline, load_topology

_LARGEST_BLOCK = 300
_ENTRIES_PER_BLOCK = 120_000
"""Bounds runs × nodes × k × m in a block: 200 MB when every node holds 200 particles."""


@dataclass(frozen=True)
class Experiment:
    scenario: schema.Scenario
    """Resolved: it needs no topology file, and states the runs and steps of a recording."""
    model: Model
    world: World
    network: Network
    algorithms: tuple[Algorithm, ...]
    notes: tuple[str, ...]
    """What was assumed about the user's files."""

    @property
    def manifold(self) -> Manifold:
        return self.model.manifold

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def blocks(self) -> list[range]:
        """The runs that are computed together. They depend on neither engine nor algorithms."""
        entries = len(self.network.topology) * self.manifold.k * self.manifold.m
        size = self.scenario.block_runs or min(_LARGEST_BLOCK, _ENTRIES_PER_BLOCK // entries or 1)
        runs = range(self.scenario.runs)
        return [runs[start : start + size] for start in runs[::size]]

    @property
    def measures(self) -> list[str]:
        """What is recorded beside the error."""
        automatic = {
            "fractional_energy": self.scenario.state.manifold == "grassmann",
            "angle_error": self.scenario.sources is not None and self.scenario.data is None,
            "error_per_dimension": "own_variance" in self.scenario.output.measures,
        }
        chosen = [name for name, applies in automatic.items() if applies]
        return list(dict.fromkeys([*chosen, *self.scenario.output.measures]))

    @property
    def wants_covariances(self) -> bool:
        return self.scenario.output.diagnostics or "own_variance" in self.measures

    def miniature(self) -> "Experiment":
        """The same models and algorithms on a few nodes, particles and steps."""
        scenario = self.scenario
        lists = (
            getattr(scenario.sensors, f"{side}_covariance", None) for side in ("row", "column")
        )
        nodes = min(len(self.network.topology), max(2, *(len(each or ()) for each in lists)))
        algorithms = {
            name: entry.model_copy(update={"particles": min(entry.particles, 300), "centre": None})
            for name, entry in scenario.algorithms.items()
        }
        changes = {
            "runs": 2,
            "steps": 2,
            "data": None,
            "network": schema.Network(topology=f"line:{nodes}"),
            "algorithms": algorithms,
        }
        return build_experiment(scenario.model_copy(update=changes))


def build_experiment(scenario: schema.Scenario) -> Experiment:
    source = scenario.network.topology
    with blaming("network.topology"):
        topology = load_topology(source, scenario.network.radius)
    notes = [f"topology: {note}" for note in topology.notes]
    if (parts := len(topology.components())) > 1:
        notes.append(f"topology: has {parts} components, which cannot hear each other")
    resolved: dict[str, Any] = {}
    if isinstance(source, str) and not is_generator(source):
        radius = f" with radius {scenario.network.radius:g}" if scenario.network.radius else ""
        notes.insert(0, f"topology: read from {Path(source).name}{radius}")
        inline = {"topology": as_inline(topology), "radius": None}
        resolved["network"] = scenario.network.model_copy(update=inline)

    model = build_model(scenario, len(topology))
    world: World
    if scenario.data is None:
        given = scenario.sources
        sources = SwingingSources(tuple(given.angles), given.swing, given.period) if given else None
        world = SimulatedWorld(model.motion, model.sensors, scenario.seed, scenario.steps, sources)
    else:
        path = Path(scenario.data)
        has_regressors = scenario.sensors.kind == "pointwise"
        with blaming(f"data: {path}"):
            world, remarks = read_recording(
                path, model.manifold, len(topology), model.columns, has_regressors
            )
        runs, steps = world.truth.shape[:2]
        resolved |= {"data": str(path.resolve()), "runs": runs, "steps": steps}
        remarks.append(f"sets {runs} run(s) of {steps} step(s)")
        notes += [f"{path.name}: {remark}" for remark in remarks]

    algorithms = tuple(
        build_algorithm(name, entry, model, topology) for name, entry in scenario.algorithms.items()
    )
    network = Network(topology, scenario.network.loss)
    scenario = scenario.model_copy(update=resolved)
    return Experiment(scenario, model, world, network, algorithms, tuple(notes))
