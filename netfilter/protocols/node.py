"""All that a protocol can see and do at a node during one step.

Nodes of one role take a step together, as the runs of a block do. So arrays have a row for each
node in each run, by node and then by run, and a row sees only its own measurement and inbox.
"""

from collections import Counter
from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.beliefs.belief import Belief, Filter
from netfilter.distributions.streams import Random, Streams
from netfilter.models.sensors.base import Measurements
from netfilter.network.messages import Heard, Kind, Message, Received
from netfilter.network.topology import Copies
from netfilter.network.wire import Codecs
from netfilter.randomness import key, stream

Result = TypeVar("Result")
Rounds: TypeAlias = Generator[list[Message], list[Received], Result]
"""Node-local code. Each `yield` sends one round of messages and returns that round's inbox."""


class NodeProtocol(Protocol):
    @property
    def rounds(self) -> int:
        """The most rounds that a step takes at any node. Engines schedule that many ahead."""

    def role(self, node: int) -> Hashable:
        """Equal for the nodes that may take a step together."""

    def start(self, prior: Belief) -> Any:
        """What a node remembers before the first step."""

    def step(self, node: "Node", memory: Any) -> Rounds[tuple[Any, Array]]:
        """Take one step. Returns what to remember, and the estimates (rows, k, m)."""


@dataclass(frozen=True)
class Algorithm:
    name: str
    protocol: NodeProtocol
    filter: Filter
    codecs: Codecs = field(default_factory=dict)
    """For the kinds of message that are not sent as doubles."""
    most_rows: int = 0
    """That nodes may share a batch up to. With 0, its filter also cannot draw from `Streams`."""


@dataclass
class Node:
    """One node, or several of one role."""

    numbers: Array
    neighbours: Copies
    """Those that each can reach."""
    observation: Array
    """Each row's own Y, (rows, k, columns)."""
    regressors: Array
    """Every sensor's H, (sensors, runs, k, k): the model takes them as common knowledge."""
    inputs: Array | None
    algorithm: Algorithm
    events: Counter[str]
    seed: int
    block: int
    step: int
    wants_covariance: bool = False
    covariance: Array | None = None
    """Of the belief that it concluded with."""

    @cached_property
    def rng(self) -> Random:
        if not self.algorithm.most_rows:
            return self.generator
        own = key(self.seed, "rows", self.algorithm.name, self.block, self.step)
        return Streams.of_nodes(own, self.numbers, self.runs)

    @cached_property
    def generator(self) -> np.random.Generator:
        """For a node that is on its own."""
        address = self.algorithm.name, self.block, self.numbers.item(), self.step
        return stream(self.seed, "node", *address)

    @property
    def runs(self) -> int:
        return len(self.observation) // len(self.numbers)

    def by_node(self, rows: Array) -> Array:
        """(rows, ...) as (nodes, runs, ...)."""
        return rows.reshape(len(self.numbers), self.runs, *rows.shape[1:])

    def send(
        self, kind: Kind, values: Array, to: Copies, rows: Mask | None = None
    ) -> list[Message]:
        """One transmission from each node, in these rows or in all."""
        places, runs = np.arange(len(self.numbers)), None if rows is None else self.by_node(rows)
        return [Message(kind, places, self.by_node(values), to, runs)]

    def broadcast(self, kind: Kind, values: Array, rows: Mask | None = None) -> list[Message]:
        return self.send(kind, values, self.neighbours, rows)

    def send_measurement(self, to: Copies) -> list[Message]:
        """Nothing is sent in the rows where the whole measurement is missing."""
        missing = np.isnan(self.observation)
        measured: Any = ~missing.all(axis=(1, 2)) if missing.any() else None
        return self.send(Kind.MEASUREMENT, self.observation, to, measured)

    def heard(self, inbox: Sequence[Received], like: Array) -> Heard:
        return Heard.of(inbox, len(self.numbers), like)

    def measurements(self, inbox: Sequence[Received] = ()) -> Measurements:
        """Its own, and then those in the inbox."""
        sensors, values = self.numbers[None], self.observation[None]
        if inbox:
            heard = self.heard(inbox, self.observation)
            sensors = np.concatenate([sensors, heard.origins])
            values = np.concatenate([values, heard.values])
        regressors = self.regressors[sensors].reshape(*values.shape[:2], *self.regressors.shape[2:])
        return Measurements(sensors.repeat(self.runs, axis=1), values, regressors, self.inputs)

    def absorb(self, belief: Belief, inbox: Sequence[Received] = ()) -> Belief:
        """Run the filter on this node's measurement and on those that it heard."""
        return self.algorithm.filter.update(belief, self.measurements(inbox), self.rng, self.events)

    def disown(self, rows: Mask) -> None:
        """In these rows its estimate is not that of its belief, so that covariance is not its."""
        if self.covariance is not None:
            self.covariance = np.where(rows[:, None, None], np.nan, self.covariance)

    def conclude(self, belief: Belief) -> Array:
        """The estimate from the belief that this node stands by, whose covariance is recorded."""
        if self.wants_covariance:
            self.covariance = belief.covariance()
        return belief.estimate()
