"""What a belief looks like on the wire: a few reals (runs, size) that stand for a law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from netfilter.arrays import Array, from_reals, to_reals
from netfilter.beliefs.belief import Belief, EuclideanBelief, TangentGaussianBelief, VmfBelief
from netfilter.beliefs.mixture import Mixture
from netfilter.beliefs.particles import Particles
from netfilter.distributions.gaussian import Gaussian
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.distributions.vmf import VonMisesFisher
from netfilter.geometry import clouds
from netfilter.geometry.frame_manifold import FrameManifold


@dataclass(frozen=True)
class Summary(ABC):
    manifold: FrameManifold

    @abstractmethod
    def fit(self, belief: Any) -> Array:
        """The reals that stand for a filter's belief."""

    @abstractmethod
    def belief(self, reals: Array) -> Belief:
        """The belief that the reals stand for."""

    @abstractmethod
    def combine(self, summaries: list[Array], weights: Array) -> Array:
        """Average the node's own reals, which come first, with those that others shared.

        The weights are (summaries, runs).
        """

    def fuse(self, summaries: list[Array], weights: Array) -> Belief:
        """The last combination of a step, whose result need not fit on the wire."""
        return self.belief(self.combine(summaries, weights))

    def shared(self, reals: Array) -> Array:
        """The part of the reals that a neighbour needs in order to combine."""
        return reals

    @property
    def _entries(self) -> int:
        return self.manifold.k * self.manifold.m * self.manifold.field_size


def resolution(particles: Particles, variance: Array) -> Array:
    """The variance (runs,) below which particles of this spread cannot tell how sharp a belief is.

    When one particle holds all the weight, the fitted spread is zero, yet the state is known only
    to about the gap between neighbouring particles. This is that gap squared, over the effective
    sample size, so it fades when the weights are healthy.
    """
    gap_squared = variance * particles.weights.shape[1] ** (-2 / particles.manifold.dimension)
    return gap_squared * np.einsum("rn,rn->r", particles.weights, particles.weights)


class VmfSummary(Summary):
    """The entries of a von Mises-Fisher parameter."""

    def fit(self, belief: Particles | Mixture) -> Array:
        if isinstance(belief, Mixture):
            assert belief.particles is not None
            belief = belief.particles
        # Each direction that a column can stray in shortens its mean by half the variance.
        directions = self.manifold.field_size * self.manifold.k - 1
        added = resolution(belief, self.manifold.cloud_variance(belief.cloud))
        mean = clouds.weighted_sum(belief.cloud, belief.weights)
        shrunk = mean * np.exp(-0.5 * directions * added)[:, None, None]
        return to_reals(VonMisesFisher.with_mean(shrunk).parameter)

    def belief(self, reals: Array) -> VmfBelief:
        return VmfBelief(
            self.manifold,
            VonMisesFisher(from_reals(reals, self.manifold.shape, self.manifold.dtype)),
        )

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        """The geometric mean of the laws."""
        return weighted_mean(summaries, weights)


class TangentGaussianSummary(Summary):
    """The anchor's entries, then the lower triangle of the covariance."""

    def fit(self, belief: Particles | Mixture | TangentGaussianBelief) -> Array:
        if isinstance(belief, Particles):
            added = resolution(belief, self.manifold.cloud_variance(belief.cloud))
            law = TangentGaussian.of_cloud(self.manifold, belief.cloud, belief.weights, added)
        else:
            law = belief.main_mode() if isinstance(belief, Mixture) else belief.law
        return packed(law.anchor, law.covariance)

    def belief(self, reals: Array) -> TangentGaussianBelief:
        anchor = from_reals(reals[:, : self._entries], self.manifold.shape, self.manifold.dtype)
        covariance = _symmetric(reals[:, self._entries :], self.manifold.dimension)
        return TangentGaussianBelief(TangentGaussian(self.manifold, anchor, covariance))

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        law = self.belief(np.concatenate(summaries)).law.combined(weights)
        return packed(law.anchor, law.covariance)


class GaussianSummary(Summary):
    """The mean of the state's entries, then the lower triangle of their covariance."""

    def fit(self, belief: Particles | EuclideanBelief) -> Array:
        if isinstance(belief, EuclideanBelief):
            return packed(belief.law.mean, belief.law.covariance)
        law = Gaussian.fit(clouds.flatten(belief.cloud), belief.weights)
        added = resolution(belief, belief.cloud.var(axis=-1).mean(axis=(1, 2)))
        return packed(law.mean, law.covariance + added[:, None, None] * np.eye(self._entries))

    def belief(self, reals: Array) -> EuclideanBelief:
        covariance = _symmetric(reals[:, self._entries :], self._entries)
        return EuclideanBelief(self.manifold, Gaussian(reals[:, : self._entries], covariance))

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        law = Gaussian.combine([self.belief(reals).law for reals in summaries], weights)
        return packed(law.mean, law.covariance)


class MeanSummary(GaussianSummary):
    """Only the mean is shared and averaged, as in a diffusion Kalman filter."""

    def shared(self, reals: Array) -> Array:
        return reals[:, : self._entries]

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        mean = weighted_mean([self.shared(reals) for reals in summaries], weights)
        return np.concatenate([mean, summaries[0][:, self._entries :]], axis=1)


def weighted_mean(summaries: list[Array], weights: Array) -> Array:
    """Added one by one, so that the order is the same for any number of runs."""
    total = np.zeros(summaries[0].shape)
    for reals, weight in zip(summaries, weights, strict=True):
        total += weight[:, None] * reals
    return total


def packed(centre: Array, covariance: Array) -> Array:
    triangle = covariance.reshape(len(covariance), -1).take(_triangle(covariance.shape[-1])[0], 1)
    return np.concatenate([to_reals(centre), triangle], axis=1)


def _symmetric(triangle: Array, size: int) -> Array:
    return triangle.take(_triangle(size)[1], axis=1)


@cache
def _triangle(size: int) -> tuple[Array, Array]:
    """Where the lower triangle is in a flat matrix, and where each entry is in that triangle."""
    rows, columns = np.indices((size, size))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return np.flatnonzero(rows >= columns), high * (high + 1) // 2 + low
