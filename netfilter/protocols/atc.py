"""Adapt then combine: filter the neighbourhood's measurements, then average its beliefs.

Combining more than once is consensus: the nodes approach one geometric mean of all their beliefs.
"""

from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.beliefs.belief import Belief
from netfilter.network.messages import Kind
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights
from netfilter.summaries.summary import Summary


@dataclass(frozen=True)
class AdaptThenCombine:
    summary: Summary
    weights: Weights
    combinations: int = 1
    shares_measurements: bool = True
    trigger: float | None = None
    """Send only once the estimate has moved by this many of its own standard deviations."""

    @property
    def rounds(self) -> int:
        return self.shares_measurements + self.combinations

    def role(self, node: int) -> None:
        """All nodes do the same."""

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        heard = (yield node.send_measurement(node.neighbours)) if self.shares_measurements else []
        posterior = node.absorb(belief, heard)
        own = self.summary.fit(posterior)
        news = self._has_news(belief, own)
        for _ in range(self.combinations - 1):
            own = self.summary.combine(*(yield from self._trade(node, own, news)))
        belief = self.summary.fuse(*(yield from self._trade(node, own, news)))
        return posterior.succeeded_by(belief), node.conclude(belief)

    def _trade(
        self, node: Node, own: Array, rows: Mask | None
    ) -> Rounds[tuple[list[Array], Array]]:
        shared = self.summary.shared(own)
        heard = node.heard((yield node.broadcast(Kind.SUMMARY, shared, rows)), shared)
        return [own, *heard.or_else(shared)], self.weights.over(node, heard)

    def _has_news(self, before: Belief, own: Array) -> Mask | None:
        if self.trigger is None:
            return None
        now = self.summary.belief(own)
        moved = self.summary.manifold.squared_chord(before.estimate(), now.estimate())
        return moved >= self.trigger**2 * np.einsum("rii->r", np.asarray(now.covariance()))
