"""What every belief about the state can do, and the belief that knows nothing."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from netfilter.arrays import Array, Cloud, to_cloud
from netfilter.geometry.stiefel import Stiefel


class Belief(Protocol):
    """A law of the state for each run of a block."""

    def estimate(self) -> Array:
        """The point estimates, (runs, k, m)."""

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        """Equally weighted particles. Numerical fallbacks are tallied in `events`."""


@dataclass(frozen=True)
class UniformBelief:
    manifold: Stiefel
    runs: int

    def estimate(self) -> Array:
        """Every point is as good as any other."""
        return np.tile(np.eye(*self.manifold.shape), (self.runs, 1, 1))

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        return to_cloud(self.manifold.random_point(rng, self.runs, count))
