"""Centralized fusion: measurements travel up a tree of best paths, and the estimate comes back.

Each component of the graph has its own centre. A node that misses an estimate keeps its last one,
and filters on its own until the first one reaches it.
"""

import math
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind, Message
from netfilter.network.routing import Routes
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.node import Node, Rounds


class Held(NamedTuple):
    belief: Belief
    from_centre: Array
    """The last estimate received; NaN in the runs where none has come yet."""
    silence: Array
    """The steps since then, in each run."""


class Centralized:
    def __init__(self, routes: Routes, summary: Summary | None, patience: int | None = None):
        """With a `patience`, nodes also filter alone, and trust that after so many silent steps."""
        self._lone_filter = Isolated(summary)
        self._patience = math.inf if patience is None else patience
        self._centres, self._up, self._down = set(routes.centres), routes.up, routes.down
        self._children: list[tuple[int, ...]] = [() for _ in routes.down.parents]
        for child, parent in enumerate(routes.down.parents):
            if parent >= 0:
                self._children[parent] += (child,)
        self._climb = max(routes.up.depths)
        self.rounds = self._climb + max(routes.down.depths)

    def start(self, prior: Belief) -> Held:
        nothing = np.full_like(prior.estimate(), np.nan)
        return Held(prior, nothing, np.zeros(len(nothing), np.int64))

    def step(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        if node.index in self._centres:
            return self._fuse(node, memory)
        return self._relay(node, memory)

    def _fuse(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        heard = []
        for _ in range(self._climb):
            heard += yield []
        belief, estimate = self._lone_filter.filter_alone(node, memory.belief, heard)
        if children := self._children[node.index]:
            yield [Message(Kind.ESTIMATE, estimate, children)]
        return memory._replace(belief=belief), estimate

    def _relay(self, node: Node, memory: Held) -> Rounds[tuple[Held, Array]]:
        belief, from_centre, silence = memory
        parent, down = self._up.parents[node.index], self._children[node.index]
        up = (parent,) if parent >= 0 else ()
        outbox, silence = node.send_measurement(up), silence + 1
        for _ in range(self._climb + self._down.depths[node.index]):
            inbox = yield outbox
            outbox = []
            for m in inbox:
                if m.kind == Kind.MEASUREMENT:
                    outbox.append(Message(m.kind, m.values, up, m.arrived, m.origin))
                else:
                    from_centre, silence = m.or_else(from_centre), np.where(m.arrived, 0, silence)
                    outbox.append(Message(m.kind, m.values, down, m.arrived))
        if down:
            yield outbox

        estimate = from_centre
        alone = np.isnan(from_centre[:, 0, 0]) | (silence > self._patience)
        if alone.any() or self._patience < math.inf:
            belief, own = self._lone_filter.filter_alone(node, belief)
            estimate = np.where(alone[:, None, None], own, from_centre)
            node.disown(~alone)
        return Held(belief, from_centre, silence), estimate
