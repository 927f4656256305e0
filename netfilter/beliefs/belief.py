"""Beliefs about the state that are given by a law, and what a filter does with a belief."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, to_cloud
from netfilter.distributions.gaussian import Gaussian, conditioned, inverse
from netfilter.distributions.streams import Random
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.distributions.variates import normal_matrices
from netfilter.distributions.vmf import VonMisesFisher
from netfilter.geometry import clouds
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.matrices import q_factor
from netfilter.models.sensors.base import Measurements

LOG_EVIDENCE = "log_evidence"
"""The event under which a filter that can sums log p(measurements | those before) over the runs.

It lacks the constant that `Likelihood.log_normalizer` gives.
"""


class Belief(ABC):
    """What a node knows about the state, in each run of a block."""

    @abstractmethod
    def estimate(self) -> Array:
        """The point estimates, (runs, k, m)."""

    def covariance(self) -> Array | None:
        """The covariance (runs, d, d) in the chart at the estimate, if the belief has one."""
        return None

    def succeeded_by(self, belief: "Belief") -> "Belief":
        """What a node goes on from, if this was its posterior and it is handed `belief`."""
        return belief


class Law(Belief):
    @abstractmethod
    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        """Equally weighted particles. Numerical fallbacks are tallied in `events`."""


class Filter(Protocol):
    def prior(self, runs: int) -> Belief: ...

    def update(
        self,
        belief: Any,
        measurements: Measurements,
        rng: Any,
        events: Counter[str],
    ) -> Belief:
        """The belief one step on, from the filter's own last one or from a summary's.

        `rng` is a NumPy generator, or `Streams` for a filter that several nodes run at once.
        """


def uniform_frames(manifold: FrameManifold, runs: int, count: int, rng: Random) -> Array:
    """(runs, count, k, m). Unlike `FrameManifold.random_point`, this can draw from `Streams`."""
    return q_factor(normal_matrices(rng, np.empty((runs, count, *manifold.shape), manifold.dtype)))


@dataclass(frozen=True)
class UniformBelief(Law):
    manifold: FrameManifold
    runs: int

    def estimate(self) -> Array:
        """Every point is as good as any other."""
        return np.tile(self.manifold.origin, (self.runs, 1, 1))

    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        return to_cloud(uniform_frames(self.manifold, self.runs, count, rng))


@dataclass(frozen=True)
class VmfBelief(Law):
    manifold: FrameManifold
    law: VonMisesFisher

    def estimate(self) -> Array:
        return self._mode

    def covariance(self) -> Array:
        """Laplace's form, which a small added curvature keeps within the manifold's size."""
        chart = self.manifold.chart(self._mode)
        directions = chart.directions
        bent = clouds.multiply_right(directions, adjoint(chart.anchor) @ self.law.parameter)
        curvature = (adjoint(clouds.flatten(directions)) @ clouds.flatten(bent)).real
        curvature += self.manifold.volume_curvature * np.eye(self.manifold.dimension)
        return inverse(conditioned(curvature))

    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        return self.law.sample_cloud(count, rng)

    @cached_property
    def _mode(self) -> Array:
        return self.law.mode()


@dataclass(frozen=True)
class TangentGaussianBelief(Law):
    law: TangentGaussian

    def estimate(self) -> Array:
        return self.law.anchor

    def covariance(self) -> Array:
        return self.law.covariance

    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        cloud, too_long = self.law.sample_cloud(count, rng)
        events["polar_fallbacks"] += int(too_long.sum())
        return cloud


@dataclass(frozen=True)
class EuclideanBelief(Law):
    """A Gaussian on the k·m entries, which meets the manifold only in its estimate."""

    manifold: FrameManifold
    law: Gaussian

    @classmethod
    def vague(cls, manifold: FrameManifold, runs: int) -> "EuclideanBelief":
        """With the mean and covariance of a uniform frame."""
        size = manifold.k * manifold.m
        covariance = np.tile(np.eye(size) / manifold.k, (runs, 1, 1))
        return cls(manifold, Gaussian(np.zeros((runs, size)), covariance))

    def estimate(self) -> Array:
        return self.manifold.nearest_point(self.law.mean.reshape(-1, *self.manifold.shape))

    def covariance(self) -> Array:
        """The part of the covariance that lies along the manifold."""
        runs, size = self.law.mean.shape
        entries = np.tile(np.eye(size).reshape(*self.manifold.shape, size), (runs, 1, 1, 1))
        reader = self.manifold.chart(self.estimate()).tangent_coordinates(entries)
        return reader @ self.law.covariance @ adjoint(reader)

    def draw(self, count: int, rng: Random, events: Counter[str]) -> Cloud:
        return self.law.sample(count, rng).reshape(-1, *self.manifold.shape, count)
