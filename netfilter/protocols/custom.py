"""A user's own protocol, and the view of its node that it is given.

The public names of `NodeView` are part of the public interface.
"""

import copy
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.errors import SimulationError
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind, Message, Received
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights

_Memory = tuple[Belief, dict[Any, Any]]


class NodeView:
    def __init__(
        self, node: Node, memory: dict[Any, Any], summary: Summary | None, weights: Weights
    ):
        self._node, self._summary, self._weights = node, summary, weights
        self._posterior: Belief | None = None
        self.index, self.name = node.index, weights.topology.names[node.index]
        self.neighbours, self.runs, self.rng = node.neighbours, node.runs, node.rng
        self.step = node.address[-1] + 1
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
        return [Message(Kind.SUMMARY, values, self._receivers(to), mask)]

    def update(self, belief: Belief, inbox: Iterable[Received] = ()) -> Belief:
        heard = [message for message in inbox if message.kind == Kind.MEASUREMENT]
        self._posterior = self._node.absorb(belief, heard)
        return self._posterior

    def summarize(self, belief: Belief) -> Array:
        return self._summaries().fit(belief)

    def adopt(self, summary: Array) -> Belief:
        return self._succeeding(self._summaries().belief(np.asarray(summary)))

    def combine(self, own: Array, inbox: Iterable[Received]) -> Belief:
        heard = [message for message in inbox if message.kind == Kind.SUMMARY]
        summaries = [own, *(message.or_else(own) for message in heard)]
        return self._succeeding(
            self._summaries().fuse(summaries, self._weights.over(self._node, heard))
        )

    def _succeeding(self, belief: Belief) -> Belief:
        return self._posterior.succeeded_by(belief) if self._posterior else belief

    def _receivers(self, to: int | Iterable[int] | None) -> tuple[int, ...]:
        if to is None:
            return self.neighbours
        return tuple(sorted(set(map(int, to if isinstance(to, Iterable) else [to]))))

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
                inbox = yield list(messages)
            rounds.send(inbox)
        except StopIteration as finished:
            return finished.value
        raise SimulationError(
            f"the protocol yields more than {self.rounds} times: raise its `rounds`"
        )
