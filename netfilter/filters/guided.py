"""The guided filter: a Gaussian-sum particle filter whose proposals follow the data.

Its prediction is a sum of Gaussians in Cayley charts, one for each mode, plus a thin uniform floor
that stands for jumps and for modes once lost. In a step:

1. Explorers climb the likelihood from random starts. Each speaks for the floor around its peak.
2. Gauss-Newton finds the peak and the curvature of prediction × likelihood for every mode.
3. Particles are drawn around the peaks that matter. A mode's prediction and its proposal share a
   chart, so the importance weights are exact for this prediction, and need no volume element.
4. The weighted particles correct each mode's mass, mean and covariance.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, adjoint, squared_norm, to_cloud
from netfilter.distributions.gaussian import conditioned, inverse_and_log_determinant
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.belief import Belief, TangentGaussianBelief, UniformBelief, VmfBelief
from netfilter.filters.climbing import climb
from netfilter.filters.merging import merged
from netfilter.filters.mixture import Mixture
from netfilter.filters.mode_sampling import Posterior, refine
from netfilter.filters.particles import Swarm
from netfilter.geometry.cayley import cayley_differential, log_volume, volume_curvature
from netfilter.geometry.matrices import multiply, q_factor
from netfilter.models.motion import VmfWalk
from netfilter.models.sensors import Expansion, Measurement, SensorsWithLikelihood

_FLOOR = 1e-4
_MOST_MODES = 64
_WIDEST = 0.05
_LEAST_SPLIT = 1e-3
_COVER = 1024
_FIRST_EXPLORERS = 8
_LEAST_WEIGHT = 1e-7
_STARTS_PER_EXPLORER = 12
_CLIMBING_STEPS = 8


@dataclass(frozen=True)
class GuidedFilter:
    swarm: Swarm
    motion: VmfWalk
    sensors: SensorsWithLikelihood

    def prior(self, runs: int) -> UniformBelief:
        return UniformBelief(self.swarm.manifold, runs)

    def update(
        self,
        belief: Belief,
        measurements: Sequence[Measurement],
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Mixture:
        expand = self.sensors.expansion(measurements)
        prediction, log_weights = self._predict(belief, measurements, expand, rng)
        chart, owners = prediction.modes.chart, prediction.owners
        precisions, log_determinants = inverse_and_log_determinant(prediction.modes.covariance)
        peaks = climb(chart, precisions, owners, expand, _CLIMBING_STEPS)
        posterior = refine(
            self.swarm,
            prediction,
            precisions,
            log_weights - log_determinants / 2,
            peaks,
            lambda cloud: self.sensors.log_likelihood(cloud, measurements),
            rng,
        )
        parents, weights, means, covariances = self._split(posterior, prediction)
        modes = self._recentred(chart.basis[parents], means, covariances)
        mixture = Mixture.ordered(modes, owners[parents], weights)
        mixture = merged(mixture, _WIDEST if self._splits else math.inf)
        return replace(
            mixture.only(mixture.ranks < self._most_modes), particles=posterior.particles
        )

    def _predict(
        self,
        belief: Belief,
        measurements: Sequence[Measurement],
        expand: Expansion,
        rng: np.random.Generator,
    ) -> tuple[Mixture, Array]:
        """The known modes one step on and the explorers' finds, with their log weights."""
        manifold, known = self.swarm.manifold, _as_mixture(belief)
        anchors, owners = self._explore(1 if known else _FIRST_EXPLORERS, measurements, expand, rng)
        # Around a point, the uniform law is a Gaussian that curves like the chart's volume element.
        variance = 1 / volume_curvature(manifold)
        covariances = np.tile(variance * np.eye(manifold.dimension), (len(owners), 1, 1))
        log_bump = manifold.dimension / 2 * math.log(math.tau * variance) - log_volume(manifold)
        floor = max(_FLOOR, math.exp(-self.motion.kappa))
        log_weights = np.full(len(owners), math.log(floor) + log_bump)
        if known is None and self._splits:
            known = self._cover(measurements, rng)
        if known:
            anchors = np.concatenate([known.modes.anchor, anchors])
            covariances = np.concatenate(
                [known.modes.covariance + self._walk_covariance, covariances]
            )
            log_weights = np.concatenate([np.log(known.weights + 1e-300), log_weights])
            owners = np.concatenate([known.owners, owners])
        order = np.argsort(owners, kind="stable")
        modes = TangentGaussian(manifold, anchors[order], covariances[order])
        return Mixture(modes, owners[order], np.exp(log_weights[order])), log_weights[order]

    def _cover(self, measurements: Sequence[Measurement], rng: np.random.Generator) -> Mixture:
        """The uniform prior as many narrow modes, thinned at random where the likelihood is low.

        Each survivor's weight is divided by its chance of surviving, which keeps the sum unbiased.
        """
        manifold, runs, count = (
            self.swarm.manifold,
            len(measurements[0].values),
            2 * self._most_modes,
        )
        points = q_factor(manifold.gaussian(rng, runs, _COVER))
        cloud = to_cloud(points)
        promise = self.swarm.weigh(cloud, self.sensors.log_likelihood(cloud, measurements) / 2)
        picks = np.arange(runs)[:, None] * _COVER + promise.parents(count, rng)
        picks, copies = np.unique(picks, return_counts=True)
        weights = copies / (count * _COVER * promise.weights.ravel()[picks])
        covariances = np.tile(_WIDEST / 2 * np.eye(manifold.dimension), (len(picks), 1, 1))
        modes = TangentGaussian(manifold, points.reshape(-1, *manifold.shape)[picks], covariances)
        return Mixture(modes, picks // _COVER, weights)

    def _explore(
        self,
        explorers: int,
        measurements: Sequence[Measurement],
        expand: Expansion,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Peaks of the likelihood alone, each from the best of a few uniform draws; and their runs."""
        manifold, runs = self.swarm.manifold, len(measurements[0].values)
        starts = q_factor(manifold.gaussian(rng, runs, explorers * _STARTS_PER_EXPLORER))
        scores = self.sensors.log_likelihood(to_cloud(starts), measurements)
        best = np.nan_to_num(scores, nan=-np.inf).reshape(-1, _STARTS_PER_EXPLORER).argmax(axis=1)
        chart = manifold.chart(
            starts.reshape(len(best), -1, *manifold.shape)[np.arange(len(best)), best]
        )
        owners = np.repeat(np.arange(runs), explorers)
        damping = np.tile(
            volume_curvature(manifold) * np.eye(manifold.dimension), (len(owners), 1, 1)
        )
        peaks = climb(chart, damping, owners, expand, max(3, manifold.dimension))
        return cayley_differential(manifold, chart.basis, peaks.places)[0], owners

    def _split(
        self, posterior: Posterior, prediction: Mixture
    ) -> tuple[Array, Array, Array, Array]:
        """Drop the lightest modes, and halve the wide ones along their widest axis.

        A wide mode can part into two over the steps, and one Gaussian would follow only one of them.
        Returns each new mode's parent, weight, mean and covariance.
        """
        weights, means, covariances, _ = posterior
        weights = weights / np.add.reduceat(weights, prediction.firsts)[prediction.owners]
        kept = np.flatnonzero(weights >= _LEAST_WEIGHT)
        traces = np.einsum("nii->n", covariances)
        wide = np.flatnonzero((weights >= _LEAST_SPLIT) & (traces > _WIDEST) & self._splits)
        variances, axes = np.linalg.eigh(covariances[wide])
        reaches = (np.sqrt(variances[:, -1:] / 2) * axes[..., -1])[variances[:, -1] > _WIDEST]
        wide = wide[variances[:, -1] > _WIDEST]
        weights[wide] /= 2
        covariances[wide] -= reaches[:, :, None] * reaches[:, None, :]
        means[wide] += reaches
        parents = np.concatenate([kept, wide])
        means = np.concatenate([means[kept], means[wide] - 2 * reaches])
        return parents, weights[parents], means, covariances[parents]

    def _recentred(self, bases: Array, means: Array, covariances: Array) -> TangentGaussian:
        manifold = self.swarm.manifold
        points, directions = cayley_differential(manifold, bases, means)
        anchors = q_factor(points)  # only removes rounding
        jacobians = manifold.chart(anchors).tangent_coordinates(directions)
        moved = multiply(multiply(jacobians, covariances), adjoint(jacobians))
        return TangentGaussian(manifold, anchors, conditioned(moved))

    @cached_property
    def _most_modes(self) -> int:
        return min(max(self.swarm.count // self.swarm.manifold.dimension, 4), _MOST_MODES)

    @property
    def _splits(self) -> bool:
        """Narrow modes can tile a wide belief only if there are enough for its dimension."""
        return self._most_modes >= 3**self.swarm.manifold.dimension

    @cached_property
    def _walk_covariance(self) -> Array:
        manifold = self.swarm.manifold
        stiffness = self.motion.kappa * squared_norm(manifold.axes.tangents)
        return np.diag(1 / (stiffness + volume_curvature(manifold)))


def _as_mixture(belief: Belief) -> Mixture | None:
    if isinstance(belief, VmfBelief):
        return Mixture.single(
            TangentGaussian(belief.manifold, belief.estimate(), belief.covariance())
        )
    if isinstance(belief, TangentGaussianBelief):
        return Mixture.single(belief.law)
    return belief if isinstance(belief, Mixture) else None
