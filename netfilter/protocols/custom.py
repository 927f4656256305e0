"""A user's own protocol, and the view of its node that it is given.

The public names of `NodeView` and `Letter` are part of the public interface.
"""

import copy
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netfilter.arrays import Array, Mask, for_kernel
from netfilter.beliefs.belief import Belief
from netfilter.errors import SimulationError
from netfilter.network.messages import Kind, Message, Received
from netfilter.network.topology import Copies
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights
from netfilter.summaries.summary import Summary

_Memory = tuple[Belief, dict[Any, Any]]


class Letter:
    """One message in an inbox."""

    def __init__(self, received: Received):
        self._received, self.kind = received, received.kind
        self.sender, self.origin = received.senders.item(), received.origins.item()
        self.values, self.arrived = received.values[0], received.arrived[0]

    def or_else(self, fallback: Array) -> Array:
        """The values in the shape of `fallback`, which fills the runs where nothing arrived."""
        return self._received.or_else(fallback)


def _letters(inbox: list[Received]) -> list[Letter]:
    """By sender, and then in the order sent."""
    copies = [each.select(slice(n, n + 1)) for each in inbox for n in range(len(each.senders))]
    return list(map(Letter, sorted(copies, key=lambda c: (c.senders.item(), c.order.item()))))


def _of_kind(kind: Kind, inbox: Iterable[Letter]) -> list[Received]:
    return [letter._received for letter in inbox if letter.kind == kind]


class NodeView:
    def __init__(
        self, node: Node, memory: dict[Any, Any], summary: Summary | None, weights: Weights
    ):
        self._node, self._summary, self._weights = node, summary, weights
        self._posterior: Belief | None = None
        self.index = node.numbers.item()
        self.name = weights.topology.names[self.index]
        self.neighbours = weights.topology.listeners[self.index]
        self.runs, self.rng, self.step = node.runs, node.generator, node.step + 1
        self.measurement = node.observation.copy()
        self.memory = memory

    def send_measurement(self, to: int | Iterable[int] | None = None) -> list[Message]:
        return self._node.send_measurement(self._receivers(to))

    def send(
        self, values: Array, to: int | Iterable[int] | None = None, runs: Mask | None = None
    ) -> list[Message]:
        values = np.asarray(values)
        if values.shape[:1] != (self.runs,) or not values.size:
            raise SimulationError(
                f"a message needs a first axis of {self.runs} runs, not the shape {values.shape}"
            )
        mask = None if runs is None else np.broadcast_to(runs, self.runs).astype(np.bool_)
        return self._node.send(Kind.SUMMARY, values, self._receivers(to), mask)

    def update(self, belief: Belief, inbox: Iterable[Letter] = ()) -> Belief:
        self._posterior = self._node.absorb(belief, _of_kind(Kind.MEASUREMENT, inbox))
        return self._posterior

    def summarize(self, belief: Belief) -> Array:
        return self._summaries().fit(belief)

    def adopt(self, summary: Array) -> Belief:
        return self._succeeding(self._summaries().belief(np.asarray(summary)))

    def combine(self, own: Array, inbox: Iterable[Letter]) -> Belief:
        heard = self._node.heard(_of_kind(Kind.SUMMARY, inbox), for_kernel(own))
        summaries = [own, *heard.or_else(own)]
        return self._succeeding(
            self._summaries().fuse(summaries, self._weights.over(self._node, heard))
        )

    def _succeeding(self, belief: Belief) -> Belief:
        return self._posterior.succeeded_by(belief) if self._posterior else belief

    def _receivers(self, to: int | Iterable[int] | None) -> Copies:
        if to is None:
            return self._node.neighbours
        receivers = sorted(set(map(int, to if isinstance(to, Iterable) else [to])))
        return Copies(np.zeros(len(receivers), np.int64), np.array(receivers, np.int64))

    def _summaries(self) -> Summary:
        if self._summary is None:
            raise SimulationError("the protocol uses summaries, so its algorithm needs `summary`")
        return self._summary


@dataclass(frozen=True)
class CustomProtocol:
    function: Callable[[NodeView, Belief], Any]
    summary: Summary | None
    weights: Weights
    rounds: int

    def role(self, node: int) -> int:
        """Each node takes its steps on its own."""
        return node

    def start(self, prior: Belief) -> _Memory:
        return prior, {}

    def step(self, node: Node, memory: _Memory) -> Rounds[tuple[_Memory, Array]]:
        # A step may be taken again, so it must not change what it began from.
        view = NodeView(node, copy.deepcopy(memory[1]), self.summary, self.weights)
        belief = self.function(view, memory[0])
        if inspect.isgenerator(belief):
            belief = yield from self._supervised(belief)
        if not isinstance(belief, Belief):
            raise SimulationError(
                f"the protocol should return a belief, not {type(belief).__name__}"
            )
        return (belief, view.memory), node.conclude(belief)

    def _supervised(self, rounds: Any) -> Rounds[Any]:
        inbox = None
        try:
            for _ in range(self.rounds):
                messages = [] if (given := rounds.send(inbox)) is None else given
                if not (
                    isinstance(messages, Sequence) and all(isinstance(m, Message) for m in messages)
                ):
                    rounds.throw(TypeError("yield what node.send or node.send_measurement returns"))
                inbox = _letters((yield list(messages)))
            rounds.send(inbox)
        except StopIteration as finished:
            return finished.value
        raise SimulationError(
            f"the protocol yields more than {self.rounds} times: raise its `rounds`"
        )
