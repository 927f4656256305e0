"""Centralized fusion: measurements travel up a tree of best paths, and the estimate comes back.

Each component of the graph has its own centre. A node that misses an estimate keeps its last one,
and filters on its own until the first one reaches it.
"""

import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.network.messages import Kind, Message, Received
from netfilter.network.topology import Adjacency
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.node import Node, Rounds
from netfilter.summaries.summary import Summary

if TYPE_CHECKING:  # actors have no use for the SciPy behind it
    from netfilter.network.routing import Routes


class Held(NamedTuple):
    belief: Belief
    from_centre: Array
    """The last estimate received; NaN in the runs where none has come yet."""
    silence: Array
    """The steps since then, in each run."""


class Centralized:
    def __init__(self, routes: "Routes", summary: Summary | None, patience: int | None = None):
        """With a `patience`, nodes also filter alone, and trust that after so many silent steps."""
        self._lone_filter = Isolated(summary)
        self._patience = math.inf if patience is None else patience
        self._centres = set(routes.centres)
        self._up = Adjacency([(parent,) * (parent >= 0) for parent in routes.up.parents])
        children: list[list[int]] = [[] for _ in routes.down.parents]
        for child, parent in enumerate(routes.down.parents):
            if parent >= 0:
                children[parent].append(child)
        self._down, self._climb = Adjacency(children), max(routes.up.depths)
        self.rounds = self._climb + max(routes.down.depths)

    def role(self, node: int) -> int | None:
        return node if node in self._centres else None

    def start(self, prior: Belief) -> Held:
        nothing = np.full_like(prior.estimate(), np.nan)
        return Held(prior, nothing, np.zeros(len(nothing), np.int64))

    def step(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        if node.numbers[0] in self._centres:
            return self._fuse(node, memory)
        return self._relay(node, memory)

    def _fuse(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        heard = []
        for _ in range(self._climb):
            heard += yield []
        belief, estimate = self._lone_filter.filter_alone(node, memory.belief, heard)
        if self._down.sizes[node.numbers].any():
            yield node.send(Kind.ESTIMATE, estimate, self._down.of(node.numbers))
        return memory._replace(belief=belief), estimate

    def _relay(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        belief, from_centre, silence = memory
        outbox, silence = node.send_measurement(self._up.of(node.numbers)), silence + 1
        for _ in range(self.rounds):
            inbox = yield outbox
            outbox = [onward for message in inbox for onward in self._passed_on(node, message)]
            for message in inbox:
                if message.kind == Kind.ESTIMATE:
                    from_centre = message.or_else(from_centre)
                    node.by_node(silence)[message.receivers] *= ~message.arrived

        estimate = from_centre
        alone = np.isnan(from_centre[:, 0, 0]) | (silence > self._patience)
        if alone.any() or self._patience < math.inf:
            if self._patience == math.inf:
                node.events = Counter()  # rows that are not alone must leave no trace
            belief, own = self._lone_filter.filter_alone(node, belief)
            estimate = np.where(alone[:, None, None], own, from_centre)
            node.disown(~alone)
        return Held(belief, from_centre, silence), estimate

    def _passed_on(self, node: Node, m: Received) -> list[Message]:
        tree, origins = (self._up, m.origins) if m.kind == Kind.MEASUREMENT else (self._down, None)
        if not tree.sizes[relays := node.numbers[m.receivers]].any():
            return []
        return [Message(m.kind, m.receivers, m.values, tree.of(relays), m.arrived, origins)]
