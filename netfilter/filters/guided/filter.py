"""The guided filter: a Gaussian-sum particle filter whose proposals follow the data.

Its prediction is a sum of Gaussians in Cayley charts, one for each mode, plus a thin uniform floor
that stands for jumps and for modes once lost. In a step:

1. Gauss-Newton finds the peak and the curvature of prediction × likelihood for every mode.
2. An explorer climbs the likelihood from a random start, and speaks for the floor around its peak.
   Where no mode explains the measurements, more explorers and scouts search.
3. Particles are drawn around the peaks that matter. A mode's prediction and its proposal share a
   chart, so the importance weights are exact for this prediction, and need no volume element.
4. The weighted particles correct each mode's mass, mean and covariance. Wide modes are split, and
   close ones merged.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from netfilter.arrays import Array, Cloud
from netfilter.beliefs.belief import LOG_EVIDENCE, Belief, Law, UniformBelief
from netfilter.beliefs.mixture import Mixture
from netfilter.beliefs.particles import Swarm
from netfilter.distributions.gaussian import conditioned
from netfilter.distributions.streams import Random
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.distributions.variates import standard_normals
from netfilter.filters.guided.merging import merged
from netfilter.filters.guided.mode_sampling import Posterior, refine
from netfilter.filters.guided.searching import Candidates, Search
from netfilter.geometry.cayley import cayley_differential
from netfilter.geometry.matrices import mapped_covariance, q_factor
from netfilter.models.motion.base import VmfWalk
from netfilter.models.sensors.base import Likelihood, Measurements
from netfilter.models.sensors.custom import CustomMotion

_FLOOR = 1e-4
_MOST_MODES = 128
_LEAST_WEIGHT = 1e-7
_LEAST_SPLIT_WEIGHT = 1e-3
_WIDEST = 0.04
"""The variance, in radians squared, over which a smooth sensor is taken to be nearly linear."""
_WIDE_WALK = 0.025
"""The variance of a step above which scouts always go out."""
_SEARCH_PARTY = 6
_PAIRS_PER_MODE = 128


@dataclass(frozen=True)
class GuidedFilter:
    swarm: Swarm
    motion: VmfWalk | CustomMotion
    sensors: Likelihood

    def prior(self, runs: int) -> UniformBelief:
        return UniformBelief(self.swarm.manifold, runs)

    def predict(self, belief: Law, rng: Random, events: Counter[str]) -> Cloud:
        """Draws from the prediction, for those who must know where the likelihood will matter."""
        return self.motion.move(belief.draw(self.swarm.count, rng, events), rng)

    def update(
        self,
        belief: Belief,
        measurements: Measurements,
        rng: Random,
        events: Counter[str],
    ) -> Mixture:
        search = Search(self.swarm, self.sensors, measurements, rng)
        if isinstance(belief, UniformBelief):
            candidates = self._acquire(belief.runs, search)
        else:
            known = Mixture.of(self.swarm.manifold, belief)
            floor = self.sensors.least_plausible(measurements)
            candidates = self._track(known, self._predicted(known.modes, rng), search, floor)
        posterior = refine(
            self.swarm,
            candidates,
            lambda cloud: self.sensors.log_likelihood(cloud, measurements),
            rng,
        )
        events[LOG_EVIDENCE] += posterior.log_evidence  # type: ignore[assignment]
        parents, weights, means, covariances = self._split(posterior, candidates.owners)
        modes = self._recentred(candidates.bases[parents], means, covariances)
        mixture = Mixture.ordered(modes, candidates.owners[parents], weights)
        mixture = merged(mixture, _WIDEST if self._splits else math.inf)
        return replace(
            mixture.only(mixture.ranks < self._most_modes), particles=posterior.particles
        )

    def _acquire(self, runs: int, search: Search) -> Candidates:
        groups = [search.explore(np.arange(runs), 2 * _SEARCH_PARTY, self._floor)]
        if self._splits:
            cover = search.cover(2 * self._most_modes, _WIDEST / 2)
            groups.append(search.follow(cover.modes, cover.owners, np.log(cover.weights)))
        return Candidates.gathered(groups)

    def _predicted(self, modes: TangentGaussian, rng: Random) -> TangentGaussian:
        """A user's motion is known only by its draws, so each mode is refitted to some."""
        if isinstance(self.motion, VmfWalk):
            return replace(modes, covariance=modes.covariance + self.motion.covariance)
        runs, size, _ = modes.covariance.shape
        half = standard_normals(rng, (runs, size, max(_PAIRS_PER_MODE, 10 * size)))
        cloud = self.motion.move(modes.spread(np.concatenate([half, -half], axis=2))[0], rng)
        weights = np.full((runs, cloud.shape[-1]), 1 / cloud.shape[-1])
        return TangentGaussian.of_cloud(modes.manifold, cloud, weights)

    def _track(
        self, known: Mixture, predicted: TangentGaussian, search: Search, least_plausible: Array
    ) -> Candidates:
        followed = search.follow(predicted, known.owners, np.log(known.weights + 1e-300))
        groups = [followed, search.explore(np.arange(len(known.firsts)), 1, self._floor)]

        log_volumes = np.log(np.einsum("nii->ni", followed.roots)).sum(axis=1)
        fits = followed.log_masses - followed.log_heights - log_volumes
        surprised = np.maximum.reduceat(fits, known.firsts) < least_plausible
        if surprised.any():
            groups.append(search.explore(np.flatnonzero(surprised), _SEARCH_PARTY, self._floor))
        # A step of a wide walk may hold several peaks, even when one of them fits.
        growth = (predicted.covariance - known.modes.covariance)[known.firsts]
        doubtful = surprised | (growth.max(axis=(1, 2)) > _WIDE_WALK)
        if doubtful.any():
            groups.append(search.scout(followed.select(known.firsts[doubtful]), _SEARCH_PARTY))
        return Candidates.gathered(groups)

    def _split(self, posterior: Posterior, owners: Array) -> tuple[Array, Array, Array, Array]:
        """Drop the lightest modes, and halve the wide ones along their widest axis.

        A wide mode can part into two over the steps, and one Gaussian would follow only one.
        Returns each new mode's parent, weight, mean and covariance.
        """
        weights, means, covariances, *_ = posterior
        weights = weights / np.bincount(owners, weights)[owners]
        kept = np.flatnonzero(weights >= _LEAST_WEIGHT)
        traces = np.einsum("nii->n", covariances)
        wide = np.flatnonzero((weights >= _LEAST_SPLIT_WEIGHT) & (traces > _WIDEST) & self._splits)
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
        points, directions = cayley_differential(manifold.axes, bases, means)
        anchors = q_factor(points)  # only removes rounding
        jacobians = manifold.chart(anchors).tangent_coordinates(directions)
        moved = mapped_covariance(jacobians, covariances)
        return TangentGaussian(manifold, anchors, conditioned(moved))

    @property
    def _floor(self) -> float:
        """A very wide walk is itself nearly uniform."""
        return max(_FLOOR, math.exp(-getattr(self.motion, "kappa", math.inf)))

    @property
    def _most_modes(self) -> int:
        return min(max(2 * self.swarm.count // self.swarm.manifold.dimension, 4), _MOST_MODES)

    @property
    def _splits(self) -> bool:
        """Narrow modes can tile a wide belief only if there are enough for its dimension."""
        return self._most_modes >= 3**self.swarm.manifold.dimension
