"""What a node knows in one step without being told."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netfilter.arrays import Array, Mask
from netfilter.caching import cached_property
from netfilter.distributions.generators import RowGenerator
from netfilter.distributions.streams import Random, Streams
from netfilter.errors import SimulationError
from netfilter.geometry.manifold import Manifold
from netfilter.network.topology import Copies, Topology
from netfilter.protocols.algorithm import Algorithm
from netfilter.protocols.weights import Weights
from netfilter.randomness import generator_of


@dataclass
class NodeInput:
    """What an engine hands the nodes that take a step together. Nothing in it leads to the truth.

    Arrays have a row for each node in each run, by node and then by run.
    """

    numbers: Array
    """The numbers of the nodes, shape (nodes,)."""
    places: Array
    """Their places among themselves, which count from 0."""
    listeners: Copies
    """The neighbours that each node can reach."""
    runs: range
    tallies_health: bool
    algorithm: Algorithm
    step: int
    """The number of the step, from 0."""
    observations: Array
    """Each row's own measurement Y, shape (rows, k, columns)."""
    regressors: Array
    """Every sensor's H, shape (sensors, runs, k, k). The model takes them as common knowledge."""
    inputs: Array | None
    """What drives the motion, shape (runs, ...), if anything does."""
    rows_key: Array
    """A digest that starts the random streams, and does not show the seed."""
    node_key: Array | None
    """If given, the digest of one generator for all runs, as in the first release."""
    suspicions: Mapping[str, Any]
    """What a robust filter's rows hold of other nodes' sensors and messages."""


class NodeKnowledge:
    """What a node knows without being told."""

    step: int
    """The number of this step, counted from 1."""
    runs: int
    """The number of runs that are computed together, which is the first axis of every array."""
    memory: dict[Any, Any]
    """A dict that lasts from step to step, and may hold whatever a belief's attributes may."""

    def __init__(self, given: NodeInput, memory: dict[Any, Any]):
        self._given, self._algorithm, self.numbers = given, given.algorithm, given.numbers
        self.step, self.runs, self.memory = given.step + 1, len(given.observations), memory

    @property
    def index(self) -> int:
        """The node's number, counted from 0 in the order of the names."""
        return self.numbers.item()

    @property
    def name(self) -> str:
        """The node's name in the topology."""
        return self._algorithm.topology.names[self.index]

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The numbers of the nodes that it can send to in this step."""
        return self.graph.listeners[self.index]

    @property
    def position(self) -> Array | None:
        """Its place, shape (2,) or (3,), or None unless the topology places every node."""
        positions = self.graph.positions
        return None if positions is None else positions[self.index].copy()

    @property
    def weights(self) -> dict[int, float]:
        """The combination weights of itself and its neighbours, by their numbers. They sum to 1."""
        return self._weights.of(self.index)

    @cached_property
    def measurement(self) -> Array:
        """Its own measurement Y, shape (runs, rows, columns), with NaN for what is missing."""
        return self._given.observations.copy()

    @cached_property
    def regressors(self) -> Array:
        """Its own regressors H, shape (runs, k, k), or (runs, 0, 0) for sensors that have none."""
        return self._given.regressors.take(self.index, 0)

    @property
    def manifold(self) -> Manifold:
        """The manifold that the state lies on."""
        return self._algorithm.filter.model.manifold

    @property
    def has_summary(self) -> bool:
        """Whether the algorithm has a summary, which `summarize` and `adopt` need."""
        return self._algorithm.summary is not None

    @cached_property
    def rng(self) -> np.random.Generator:
        """A NumPy generator for this node and step. Draw with the runs as the first axis."""
        if self._given.node_key is not None:
            return generator_of(self._given.node_key)
        return RowGenerator.at(self._given.rows_key[::-1], self.numbers, self._given.runs)

    # What follows serves the built-in protocols.

    @property
    def graph(self) -> Topology:
        """This step's graph. Unless a protocol says that it knows more, it reads its own links."""
        return self._algorithm.topology.at(self._given.step)

    @property
    def links(self) -> Copies:
        """The links that each of the nodes sends on in any step."""
        return self._given.listeners

    @cached_property
    def _weights(self) -> Weights:
        return self._algorithm.weights.at(self._given.step)

    @cached_property
    def _filter_rng(self) -> Random:
        if not self._algorithm.draws_from_streams:
            return self.rng
        return Streams.of_nodes(self._given.rows_key, self.numbers, self._given.runs)

    @property
    def _side_rng(self) -> Random:
        """Draws that leave the filter's own as they are."""
        streams = Streams.of_nodes(~self._given.rows_key, self.numbers, self._given.runs)
        return streams if self._algorithm.draws_from_streams else RowGenerator(streams)

    def _by_node(self, rows: Array) -> Array:
        """Reshape (rows, ...) to (nodes, runs, ...)."""
        return rows.reshape(len(self.numbers), len(self._given.runs), *rows.shape[1:])

    def _mask(self, runs: ArrayLike) -> Mask:
        if np.shape(runs) not in ((), (1,), (self.runs,)):
            raise SimulationError(
                f"runs: should be a mask of {self.runs} runs, not of {np.shape(runs)}"
            )
        return np.broadcast_to(runs, self.runs).astype(np.bool_)
