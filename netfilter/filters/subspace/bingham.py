"""A subspace filter with no particles, for arrays too large for them.

Its belief is the matrix Bingham law exp(tr UᴴAU), which is conjugate to the subspace sensor: a
measurement adds its weighted YYᴴ to A. The walk then adds 1/κ to the variance 1/2λ of each
direction, so strong directions are forgotten faster than weak ones.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, adjoint, from_reals, to_reals
from netfilter.beliefs.belief import LOG_EVIDENCE, Belief
from netfilter.distributions.gaussian import conditioned
from netfilter.geometry import clouds
from netfilter.geometry.manifold import Manifold
from netfilter.models.motion.base import VmfWalk
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.subspace import SubspaceSensors
from netfilter.summaries.summary import Summary


@dataclass(frozen=True)
class BinghamBelief(Belief):
    manifold: Manifold
    parameter: Array
    """A, (runs, k, k)."""

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Rising eigenvalues less the lowest, which changes nothing, and their vectors."""
        values, vectors = np.linalg.eigh(self.parameter)
        return values - values[:, :1], vectors

    def estimate(self) -> Array:
        return self.spectrum[1][..., : -self.manifold.m - 1 : -1].copy()

    def covariance(self) -> Array:
        """Laplace's form, which a small added curvature keeps within the manifold's size."""
        directions = self.manifold.chart(self.estimate()).directions
        leading = self.spectrum[0][:, None, : -self.manifold.m - 1 : -1, None]
        lowest = np.linalg.eigvalsh(self.parameter)[:, :1, None, None]
        bent = directions * (leading + lowest) - clouds.multiply_left(self.parameter, directions)
        curvature = 2 * (adjoint(clouds.flatten(directions)) @ clouds.flatten(bent)).real
        flat = self.manifold.field_size * self.manifold.k * np.eye(self.manifold.dimension)
        return np.linalg.inv(conditioned(curvature + flat))


@dataclass(frozen=True)
class BinghamFilter:
    motion: VmfWalk
    sensors: SubspaceSensors

    def prior(self, runs: int) -> BinghamBelief:
        manifold = self.motion.manifold
        return BinghamBelief(manifold, np.zeros((runs, manifold.k, manifold.k), manifold.dtype))

    def update(
        self,
        belief: BinghamBelief,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> BinghamBelief:
        (values, vectors), kappa = belief.spectrum, self.motion.kappa
        values = values * kappa / (kappa + 2 * values + 1e-300)
        predicted = vectors * values[:, None] @ adjoint(vectors)
        posterior = BinghamBelief(
            belief.manifold, predicted + self.sensors.weighted_gram(measurements)
        )
        trace = np.einsum("rii->r", posterior.parameter).real
        shifted = posterior.spectrum[0]
        after = shifted + ((trace - shifted.sum(axis=1)) / belief.manifold.k)[:, None]
        events[LOG_EVIDENCE] += self._log_normalizer(after) - self._log_normalizer(values)  # type: ignore[assignment]
        return posterior

    def _log_normalizer(self, values: Array) -> float:
        """Laplace's form for rising eigenvalues, summed over the runs, less a constant."""
        manifold = self.motion.manifold
        rest, leading = np.split(values, [-manifold.m], axis=1)
        gaps = leading[:, None] - rest[..., None] + 1
        return float(leading.sum() - manifold.field_size / 2 * np.log(gaps).sum())


class BinghamSummary(Summary):
    """The k² reals of A, or k(k + 1)/2 if it is real. A geometric mean averages them."""

    def fit(self, belief: BinghamBelief) -> Array:
        matrices = belief.parameter
        diagonal = np.einsum("rii->ri", matrices).real
        return np.concatenate([diagonal, to_reals(matrices[:, self._below])], axis=1)

    def belief(self, reals: Array) -> BinghamBelief:
        k, dtype = self.manifold.k, self.manifold.dtype
        lower: Array = np.zeros((len(reals), k, k), dtype)
        lower[:, self._below] = from_reals(reals[:, k:], (-1,), dtype)
        return BinghamBelief(self.manifold, lower + adjoint(lower) + reals[:, :k, None] * np.eye(k))

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        return np.einsum("sr,sri->ri", weights, summaries)

    @property
    def _below(self) -> Array:
        return np.tri(self.manifold.k, k=-1, dtype=np.bool_)
