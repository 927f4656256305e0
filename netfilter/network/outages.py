"""Failures on a schedule: dead nodes, cut links and partitions."""

from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, Mask


@dataclass(frozen=True)
class Outage:
    steps: range
    """The steps that it lasts for, counted from 0."""
    dead: frozenset[int] = frozenset()
    cut: frozenset[tuple[int, int]] = frozenset()
    """Edges, the lower number first."""
    island: frozenset[int] = frozenset()
    """Nodes that hear each other, but none of the rest."""

    def blocks(self, senders: Array, receivers: Array, sent: int, due: Array) -> Mask:
        """Mark the copies whose link is cut as they leave, or whose receiver is dead on landing."""
        blocked = (self.steps.start <= due) & (due < self.steps.stop)
        if blocked.any():
            blocked &= np.isin(receivers, list(self.dead))
        if sent in self.steps:
            edges = np.minimum(senders, receivers) * 2**32 + np.maximum(senders, receivers)
            blocked |= np.isin(edges, [low * 2**32 + high for low, high in self.cut])
            blocked |= np.isin(senders, list(self.island)) != np.isin(receivers, list(self.island))
        return blocked
