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
from netfilter.scenario.networks import build_network
from netfilter.scenario.recordings import read_recording
from netfilter.scenario.sizing import Sizes, block_runs, estimate, require_block_fits
from netfilter.scenario.topologies import as_inline, load_topology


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
    def block_count(self) -> int:
        return -(-self.scenario.runs // block_runs(self.scenario, len(self.network.topology)))

    def block(self, number: int) -> range:
        """Runs that are computed together."""
        size = block_runs(self.scenario, len(self.network.topology))
        return range(number * size, min((number + 1) * size, self.scenario.runs))

    @property
    def max_age(self) -> int:
        """Passed on in every round over the slowest link, a message could be this late."""
        oldest = self.network.longest_delay * max(each.protocol.rounds for each in self.algorithms)
        limit = self.scenario.network.max_age
        return min(oldest if limit is None else limit, oldest, self.scenario.steps)

    @property
    def input_files(self) -> list[Path]:
        """Those whose content the resolved scenario does not hold."""
        return [Path(self.scenario.data)] if self.scenario.data else []

    @property
    def sizes(self) -> Sizes:
        return estimate(self.scenario, self.network.topology)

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


def build_experiment(
    scenario: schema.Scenario, graph: Any = None, memory: int | None = None
) -> Experiment:
    """A networkx `graph` replaces the topology. `memory` is a cluster's, in bytes."""
    source = scenario.network.topology
    with blaming("network.topology"):
        topology = load_topology(scenario.network, graph)
    notes = [f"topology: {note}" for note in topology.notes]
    if (parts := len(topology.components())) > 1:
        notes.append(f"topology: has {parts} components, which cannot hear each other")
    resolved: dict[str, Any] = {}
    is_file = isinstance(source, str) and not is_generator(source)
    if is_file:
        radius = f" with radius {scenario.network.radius:g}" if scenario.network.radius else ""
        notes.insert(0, f"topology: read from {Path(str(source)).name}{radius}")
    if is_file or graph is not None:
        defaults = {key: schema.Network.model_fields[key].default for key in schema.READING_KEYS}
        inline = {"topology": as_inline(topology), **defaults}
        resolved["network"] = scenario.network.model_copy(update=inline)

    require_block_fits(estimate(scenario, topology), memory)
    model = build_model(scenario, topology)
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

    scenario = scenario.model_copy(update=resolved)
    network = build_network(scenario.network, topology, scenario.steps)
    algorithms = tuple(
        build_algorithm(name, entry, model, network) for name, entry in scenario.algorithms.items()
    )
    return Experiment(scenario, model, world, network, algorithms, tuple(notes))
