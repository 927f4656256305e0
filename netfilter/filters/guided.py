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
from netfilter.filters.mixture import Mixture
from netfilter.filters.mode_sampling import refine
from netfilter.filters.particles import Swarm
from netfilter.geometry.cayley import cayley_differential, log_volume, volume_curvature
from netfilter.geometry.manifold import Chart
from netfilter.geometry.matrices import multiply, q_factor
from netfilter.models.motion import VmfWalk
from netfilter.models.sensors import Expansion, Measurement, SensorsWithLikelihood

_FLOOR = 1e-4
_MOST_MODES = 6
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
        modes = self._recentred(chart, posterior.means, posterior.covariances)
        mixture = replace(
            Mixture.ordered(modes, owners, posterior.weights), particles=posterior.particles
        )
        return mixture.reduced(_MOST_MODES, _LEAST_WEIGHT)

    def _predict(
        self,
        belief: Belief,
        measurements: Sequence[Measurement],
        expand: Expansion,
        rng: np.random.Generator,
    ) -> tuple[Mixture, Array]:
        """The known modes one step on and the explorers' finds, with their log weights."""
        manifold, known = self.swarm.manifold, _as_mixture(belief)
        explorers = 1 if known else 2 * _MOST_MODES
        anchors, owners = self._explore(explorers, measurements, expand, rng)
        # Around a point, the uniform law is a Gaussian that curves like the chart's volume element.
        variance = 1 / volume_curvature(manifold)
        covariances = np.tile(variance * np.eye(manifold.dimension), (len(owners), 1, 1))
        log_bump = manifold.dimension / 2 * math.log(math.tau * variance) - log_volume(manifold)
        floor = max(_FLOOR, math.exp(-self.motion.kappa))
        log_weights = np.full(len(owners), math.log(floor) + log_bump)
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

    def _recentred(self, chart: Chart, means: Array, covariances: Array) -> TangentGaussian:
        manifold = self.swarm.manifold
        points, directions = cayley_differential(manifold, chart.basis, means)
        anchors = q_factor(points)  # only removes rounding
        jacobians = manifold.chart(anchors).tangent_coordinates(directions)
        moved = multiply(multiply(jacobians, covariances), adjoint(jacobians))
        return TangentGaussian(manifold, anchors, conditioned(moved))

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
