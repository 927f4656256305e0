"""Adapt then combine: filter the neighbourhood's measurements, then average its beliefs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind, Received
from netfilter.network.topology import Topology
from netfilter.protocols.node import Node, Rounds


@dataclass(frozen=True)
class AdaptThenCombine:
    topology: Topology
    summary: Summary
    weighting: Literal["uniform", "metropolis"] = "uniform"

    @property
    def rounds(self) -> int:
        return 2

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        heard = yield node.send_measurement(node.neighbours)
        own = self.summary.fit(node.absorb(belief, heard))
        theirs = yield node.broadcast(Kind.SUMMARY, own)
        summaries = [own, *(message.or_else(own) for message in theirs)]
        belief = self.summary.combine(summaries, self._weights(node, theirs))
        return belief, belief.estimate()

    def _weights(self, node: Node, theirs: list[Received]) -> Array:
        """The node's own weight and then its senders', renormalized over what arrived."""
        shares = {other: self._share(node.index, other) for other in node.neighbours}
        own = np.full(node.runs, 1 - sum(shares.values()))
        weights = np.stack([own, *(shares[m.sender] * m.arrived for m in theirs)])
        return weights / weights.sum(axis=0)

    def _share(self, node: int, other: int) -> float:
        degree = len(self.topology.neighbours[node])
        if self.weighting == "metropolis":
            degree = max(degree, len(self.topology.neighbours[other]))
        return 1 / (1 + degree)
