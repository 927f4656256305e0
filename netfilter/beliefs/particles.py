"""Weighted particles, with log-domain weighting and systematic resampling."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.beliefs.belief import Law
from netfilter.compiled import kernel, reduction
from netfilter.distributions.elementary import exp
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import uniforms
from netfilter.geometry import clouds
from netfilter.geometry.frame_manifold import FrameManifold

Mean = Literal["orthographic", "karcher", "thin-qr"]


@dataclass(frozen=True)
class Swarm:
    """What every particle filter is given: where its particles live, how many, and their mean."""

    manifold: FrameManifold
    count: int
    mean: Mean = "orthographic"

    def weigh(self, cloud: Cloud, log_weights: Array, hidden: Any = None) -> "Particles":
        """A NaN counts as a weight of zero. A run with no weight left keeps equal weights."""
        weights = np.empty(log_weights.shape)
        _normalize(for_kernel(log_weights), weights)
        return Particles(self.manifold, cloud, weights, self.mean, hidden)


@dataclass(frozen=True)
class Particles(Law):
    manifold: FrameManifold
    cloud: Cloud
    weights: Array
    """(runs, count); each row sums to one."""
    mean: Mean = "orthographic"
    hidden: Any = None
    """What else the filter keeps for each particle, such as a velocity."""

    def estimate(self) -> Array:
        return self._estimate

    def covariance(self) -> Array:
        coordinates = self.manifold.chart(self._estimate).lift_cloud(self.cloud)
        return clouds.second_moment(coordinates, self.weights)

    def parents(self, count: int, rng: Random) -> Array:
        """The particle that each of `count` systematic draws takes, (runs, count)."""
        parents = np.zeros((len(self.weights), count), dtype=np.uint32)
        _resample(for_kernel(self.weights), uniforms(rng, (len(parents),)), parents)
        return parents

    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        return clouds.gather(self.cloud, self.parents(count, rng))

    @cached_property
    def _estimate(self) -> Array:
        return self.manifold.cloud_estimate(self.cloud, self.weights, self.mean)


@reduction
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
        total = 0.0
        for n in range(count):
            total += weights[run, n]
        scale = 1.0 / total
        for n in range(count):
            weights[run, n] *= scale


@kernel
def _resample(weights: Array, offsets: Array, parents: Array) -> None:
    """Draw n takes the particle whose stretch of the cumulative weights holds (n + offset)/count.

    Counting the stretches that end before each draw avoids a search with unpredictable branches.
    """
    runs, count = parents.shape
    for run in range(runs):
        cumulative = 0.0
        for particle in range(weights.shape[1] - 1):
            cumulative += weights[run, particle]
            first_after = math.ceil(cumulative * count - offsets[run])
            if first_after < count:
                parents[run, np.uint32(first_after)] += 1
        ended = 0
        for n in range(count):
            ended += parents[run, n]
            parents[run, n] = ended
