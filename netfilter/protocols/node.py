"""All that a protocol can see and do at one node during one step."""

from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from netfilter.arrays import Array, Mask, from_reals
from netfilter.filters.belief import Belief, Filter
from netfilter.models.sensors import Measurement
from netfilter.network.messages import Kind, Message, Received
from netfilter.network.wire import Codecs
from netfilter.randomness import stream

Result = TypeVar("Result")
Rounds: TypeAlias = Generator[list[Message], list[Received], Result]
"""Node-local code. Each `yield` sends one round of messages and returns that round's inbox."""


class NodeProtocol(Protocol):
    @property
    def rounds(self) -> int:
        """The most rounds that a step takes at any node. Engines schedule that many ahead."""

    def start(self, prior: Belief) -> Any:
        """What a node remembers before the first step."""

    def step(self, node: "Node", memory: Any) -> Rounds[tuple[Any, Array]]:
        """Take one step. Returns what to remember, and the estimates (runs, k, m)."""


@dataclass(frozen=True)
class Algorithm:
    name: str
    protocol: NodeProtocol
    filter: Filter
    codecs: Codecs = field(default_factory=dict)
    """For the kinds of message that are not sent as doubles."""


@dataclass(frozen=True)
class Node:
    index: int
    neighbours: tuple[int, ...]
    """Those that it can reach."""
    observation: Array
    """This node's own Y, (runs, k, columns)."""
    regressors: Array
    """Every sensor's H, (nodes, runs, k, k): the model takes them as common knowledge."""
    filter: Filter
    events: Counter[str]
    covariances: dict[int, Array | None] | None
    """Where each node records its covariance, if the run wants them."""
    seed: int
    address: tuple[str, int, int, int]
    """(algorithm, block, node, step), which keys this node's random streams."""

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "node", *self.address)

    @property
    def runs(self) -> int:
        return len(self.observation)

    @property
    def measurement(self) -> Measurement:
        return Measurement(self.index, self.observation, self.regressors[self.index])

    def broadcast(self, kind: Kind, values: Array, runs: Mask | None = None) -> list[Message]:
        return [Message(kind, values, self.neighbours, runs)]

    def send_measurement(self, to: tuple[int, ...]) -> list[Message]:
        """Nothing is sent in the runs where the whole measurement is missing."""
        measured = np.count_nonzero(~np.isnan(self.observation), axis=(1, 2)) > 0
        return [Message(Kind.MEASUREMENT, self.observation, to, measured)]

    def absorb(self, belief: Belief, heard: Iterable[Received] = ()) -> Belief:
        """Run the filter on this node's measurement and on those that it heard."""
        form = self.observation.shape[1:], self.observation.dtype
        others = [
            Measurement(m.origin, from_reals(m.values, *form), self.regressors[m.origin])
            for m in heard
        ]
        return self.filter.update(belief, [self.measurement, *others], self.rng, self.events)

    def disown(self, runs: Mask) -> None:
        """In these runs its estimate is not that of its belief, so that covariance is not its."""
        if self.covariances and (own := self.covariances.get(self.index)) is not None:
            self.covariances[self.index] = np.where(runs[:, None, None], np.nan, own)

    def conclude(self, belief: Belief) -> Array:
        """The estimate from the belief that this node stands by, whose covariance is recorded."""
        if self.covariances is not None:
            self.covariances[self.index] = belief.covariance()
        return belief.estimate()
