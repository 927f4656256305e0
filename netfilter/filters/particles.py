"""Weighted particles, with log-domain weighting and systematic resampling."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import kernel, reduction
from netfilter.distributions.elementary import exp
from netfilter.geometry import clouds
from netfilter.geometry.stiefel import Stiefel


@dataclass(frozen=True)
class Particles:
    manifold: Stiefel
    cloud: Cloud
    weights: Array
    """(runs, count); each row sums to one."""

    @classmethod
    def from_log_weights(cls, manifold: Stiefel, cloud: Cloud, log_weights: Array) -> "Particles":
        """A NaN counts as a weight of zero. A run with no weight left keeps equal weights."""
        weights = np.empty(log_weights.shape)
        _normalize(for_kernel(log_weights), weights)
        return cls(manifold, cloud, weights)

    @cached_property
    def mean_frame(self) -> Array:
        """Σ w S, (runs, k, m), which lies off the manifold."""
        return clouds.weighted_sum(self.cloud, self.weights)

    def estimate(self) -> Array:
        return self.manifold.project(self.mean_frame)

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        drawn = np.empty((*self.cloud.shape[:-1], count))
        _resample(
            clouds.flatten(self.cloud),
            for_kernel(self.weights),
            rng.random(len(drawn)),
            np.empty(count + 1, dtype=np.uint32),
            clouds.flatten(drawn),
        )
        return drawn


@kernel
def _normalize(log_weights: Array, weights: Array) -> None:
    runs, count = log_weights.shape
    for run in range(runs):
        peak = -math.inf
        for n in range(count):
            if log_weights[run, n] > peak:
                peak = log_weights[run, n]
        for n in range(count):
            gap = log_weights[run, n] - peak if peak > -math.inf else 0.0
            # Smaller weights vanish in the sum, and near underflow they slow all arithmetic.
            weights[run, n] = exp(gap) if gap > -60.0 else 0.0
        scale = 1.0 / _total(weights[run])
        for n in range(count):
            weights[run, n] *= scale


@reduction
def _total(values: Array) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total


@kernel
def _resample(source: Array, weights: Array, offsets: Array, parents: Array, drawn: Array) -> None:
    """Draw n takes the particle whose stretch of the cumulative weights holds (n + offset)/count.

    Counting the stretches that end before each draw avoids a search with unpredictable branches.
    """
    runs, size, available = source.shape
    count = drawn.shape[2]
    for run in range(runs):
        stretch = count / _total(weights[run])
        for n in range(count + 1):
            parents[n] = 0
        cumulative = 0.0
        for particle in range(available - 1):
            cumulative += weights[run, particle]
            parents[np.uint32(min(count, math.ceil(cumulative * stretch - offsets[run])))] += 1
        ended = 0
        for n in range(count):
            ended += parents[n]
            parents[n] = ended
        for i in range(size):
            for n in range(count):
                drawn[run, i, n] = source[run, i, parents[n]]
