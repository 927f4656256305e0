"""What a belief looks like on the wire: a few reals (runs, size) that stand for a law."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from netfilter.arrays import Array, Cloud, squared_norm
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.distributions.vmf import VonMisesFisher
from netfilter.filters.belief import Belief
from netfilter.filters.particles import Particles
from netfilter.geometry.stiefel import Stiefel


class Summary(Protocol):
    def fit(self, particles: Particles) -> Array:
        """The reals that stand for these particles."""

    def belief(self, reals: Array) -> Belief:
        """The belief that the reals stand for."""

    def combine(self, summaries: list[Array], weights: Array) -> Belief:
        """The geometric mean under weights (summaries, runs). The node's own summary is first."""


def resolution(particles: Particles) -> Array:
    """The variance (runs,) below which the particles cannot tell how sharp their belief is.

    When one particle holds all the weight, the fitted spread is zero, yet the state is known only
    to about the gap between neighbouring particles. This is that gap squared, over the effective
    sample size, so it fades when the weights are healthy.
    """
    manifold, count = particles.manifold, particles.weights.shape[1]
    centre = particles.cloud.mean(axis=-1)
    variance = np.maximum(manifold.m - squared_norm(centre), 0) / manifold.dimension
    gap_squared = variance * count ** (-2 / manifold.dimension)
    return gap_squared * np.einsum("rn,rn->r", particles.weights, particles.weights)


@dataclass(frozen=True)
class VmfSummary:
    """The k·m entries of a von Mises-Fisher parameter."""

    manifold: Stiefel

    def fit(self, particles: Particles) -> Array:
        # A column has k − 1 directions to stray in, and each shortens its mean by variance/2.
        shrinkage = np.exp(-0.5 * (self.manifold.k - 1) * resolution(particles))
        law = VonMisesFisher.fit(particles.mean_frame * shrinkage[:, None, None])
        return law.parameter.reshape(len(shrinkage), -1)

    def belief(self, reals: Array) -> Belief:
        return _VmfBelief(self._law(reals))

    def combine(self, summaries: list[Array], weights: Array) -> Belief:
        return _VmfBelief(VonMisesFisher.combine(list(map(self._law, summaries)), weights))

    def _law(self, reals: Array) -> VonMisesFisher:
        return VonMisesFisher(reals.reshape(-1, *self.manifold.shape))


@dataclass(frozen=True)
class TangentGaussianSummary:
    """The anchor's k·m entries, then the lower triangle of the covariance."""

    manifold: Stiefel

    def fit(self, particles: Particles) -> Array:
        law = TangentGaussian.fit(
            self.manifold, particles.cloud, particles.weights, resolution(particles)
        )
        triangle = law.covariance[:, np.tri(self.manifold.dimension, dtype=bool)]
        return np.concatenate([law.anchor.reshape(len(triangle), -1), triangle], axis=1)

    def belief(self, reals: Array) -> Belief:
        return _TangentGaussianBelief(self._law(reals))

    def combine(self, summaries: list[Array], weights: Array) -> Belief:
        laws = list(map(self._law, summaries))
        return _TangentGaussianBelief(TangentGaussian.combine(laws, weights))

    def _law(self, reals: Array) -> TangentGaussian:
        (k, m), size = self.manifold.shape, self.manifold.dimension
        lower = np.tri(size, dtype=bool)
        covariance = np.empty((len(reals), size, size))
        covariance[:, lower] = covariance.swapaxes(1, 2)[:, lower] = reals[:, k * m :]
        return TangentGaussian(self.manifold, reals[:, : k * m].reshape(-1, k, m), covariance)


@dataclass(frozen=True)
class _VmfBelief:
    law: VonMisesFisher

    def estimate(self) -> Array:
        return self.law.mode

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        return self.law.sample_cloud(count, rng)


@dataclass(frozen=True)
class _TangentGaussianBelief:
    law: TangentGaussian

    def estimate(self) -> Array:
        return self.law.anchor

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        cloud, too_long = self.law.sample_cloud(count, rng)
        events["polar_fallbacks"] += int(too_long.sum())
        return cloud
