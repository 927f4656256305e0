"""Builds the objects that a scenario describes. Every remaining input error surfaces here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.errors import InputError, suggestion
from netfilter.filters.bootstrap import BootstrapFilter
from netfilter.filters.summaries import Summary, TangentGaussianSummary, VmfSummary
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.motion import VmfWalk
from netfilter.models.sensors import PointwiseSensors
from netfilter.models.world import SimulatedWorld, World
from netfilter.network.generators import is_generator
from netfilter.network.links import Network
from netfilter.network.topology import Topology
from netfilter.protocols.atc import AdaptThenCombine
from netfilter.protocols.centralized import Centralized
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.node import Algorithm, NodeProtocol
from netfilter.protocols.rndex import RandomExchange
from netfilter.scenario import schema
from netfilter.scenario.files import blaming
from netfilter.scenario.recordings import read_recording
from netfilter.scenario.topologies import as_inline, load_topology

_SUMMARIES: dict[str, Callable[[Stiefel], Summary]] = {
    "vmf": VmfSummary,
    "tangent-gaussian": TangentGaussianSummary,
}

_LARGEST_BLOCK = 300
_ENTRIES_PER_BLOCK = 120_000
"""Bounds runs × nodes × k × m in a block: 200 MB when every node holds 200 particles."""


@dataclass(frozen=True)
class Experiment:
    scenario: schema.Scenario
    """Resolved: it needs no topology file, and states the runs and steps of a recording."""
    manifold: Stiefel
    world: World
    network: Network
    algorithms: tuple[Algorithm, ...]
    notes: tuple[str, ...]
    """What was assumed about the user's files."""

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

    manifold = Stiefel(*scenario.state.shape)
    motion = VmfWalk(float(scenario.motion.kappa))
    sensors = _build_sensors(scenario.sensors, manifold, len(topology))
    world: World = SimulatedWorld(manifold, motion, sensors, scenario.seed, scenario.steps)
    if scenario.data is not None:
        path = Path(scenario.data)
        with blaming(f"data: {path}"):
            world, remarks = read_recording(path, manifold, len(topology))
        runs, steps = world.truth.shape[:2]
        resolved |= {"data": str(path.resolve()), "runs": runs, "steps": steps}
        remarks.append(f"sets {runs} run(s) of {steps} step(s)")
        notes += [f"{path.name}: {remark}" for remark in remarks]

    algorithms = []
    for name, entry in scenario.algorithms.items():
        summary = _SUMMARIES[entry.summary](manifold) if entry.summary else None
        with blaming(f"algorithms.{name}.centre"):
            protocol = _build_protocol(entry, topology, summary)
        particle_filter = BootstrapFilter(manifold, motion, sensors, entry.particles)
        algorithms.append(Algorithm(name, protocol, particle_filter, summary))
    network = Network(topology, scenario.network.loss)
    scenario = scenario.model_copy(update=resolved)
    return Experiment(scenario, manifold, world, network, tuple(algorithms), tuple(notes))


def _build_protocol(
    entry: schema.Algorithm, topology: Topology, summary: Summary | None
) -> NodeProtocol:
    if entry.protocol == "isolated":
        return Isolated(summary)
    if entry.protocol == "centralized":
        if entry.centre is None:
            return Centralized(topology, summary)
        if entry.centre not in topology.names:
            choices = suggestion(entry.centre, topology.names)
            raise InputError(f"there is no node '{entry.centre}'. {choices}")
        return Centralized(topology, summary, topology.names.index(entry.centre))
    assert summary is not None  # the schema has seen to it
    if entry.protocol == "rndex":
        return RandomExchange(topology, summary)
    return AdaptThenCombine(topology, summary, entry.weights or "uniform")


def _build_sensors(entry: schema.Sensors, manifold: Stiefel, nodes: int) -> PointwiseSensors:
    with blaming("sensors.row_covariance"):
        rows = _covariances(entry.row_covariance, manifold.k)
    with blaming("sensors.column_covariance"):
        columns = _covariances(entry.column_covariance, manifold.m)
    variances = [10 ** (-snr / 10) for snr in entry.snr_db or [0.0]]
    noises = tuple(
        MatrixNormal(variances[i % len(variances)] * rows[i % len(rows)], columns[i % len(columns)])
        for i in range(nodes)
    )
    return PointwiseSensors(tuple(map(float, entry.polynomial)), entry.regressors, noises)


def _covariances(entries: list[list[list[float]]] | None, size: int) -> list[Array]:
    if entries is None:
        return [np.eye(size)]
    matrices = []
    for number, entry in enumerate(entries, start=1):
        if [len(row) for row in entry] != [size] * size:
            raise InputError(f"matrix {number} should be {size} × {size}, to fit state.shape")
        matrix = np.array(entry, dtype=float)
        if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
            raise InputError(f"matrix {number} is not symmetric")
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
            raise InputError(f"matrix {number} is not positive definite")
        matrices.append(matrix)
    return matrices
