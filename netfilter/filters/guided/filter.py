"""The guided filter: a Gaussian-sum particle filter whose proposals follow the data."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.beliefs.laws import UniformBelief
from netfilter.beliefs.mixture import Mixture
from netfilter.distributions.gaussian import conditioned
from netfilter.distributions.streams import Random
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.base import SamplingFilter, StepInfo
from netfilter.filters.guided.merging import merged
from netfilter.filters.guided.mode_sampling import Posterior, refine
from netfilter.filters.guided.searching import Candidates, Search
from netfilter.filters.guided.vetoing import vetoed
from netfilter.geometry.cayley import cayley_differential
from netfilter.geometry.matrices import mapped_covariance
from netfilter.models.likelihood import Measurements
from netfilter.parts import option

_FLOOR = 1e-4
_MOST_MODES = 128
_LEAST_WEIGHT = 1e-7
_LEAST_SPLIT_WEIGHT = 1e-3
_WIDEST = 0.04
"""The variance, in radians squared, over which a smooth sensor is taken to be nearly linear."""
_WIDE_WALK = 0.025
"""The variance of a step above which scouts always go out."""
_SEARCH_PARTY = 6
_ODD = 4.0
"""A log-likelihood this far below the least plausible may come from one wild reading."""


@dataclass(frozen=True)
class GuidedFilter(SamplingFilter):
    """Particles are proposed around the peaks of the posterior, and several modes are kept.

    The method is ours, and docs/guided.md numbers its equations. The prediction is a sum of
    Gaussians in Cayley charts, plus a thin uniform floor for jumps and for modes once lost (eq. 1).

    1. Gauss-Newton finds the peak and the curvature of prediction × likelihood for every mode
       (eqs. 2 and 3).
    2. An explorer climbs the likelihood from a random start, and speaks for the floor around its
       peak. Where no mode explains the measurements, more explorers and scouts search (eq. 4).
    3. Particles are drawn around the peaks that matter. A mode's prediction and its proposal share
       a chart, so the importance weights are exact for this prediction (eq. 5).
    4. The weighted particles correct each mode's mass, mean and covariance (eq. 6). Wide modes are
       split, and close ones merged.
    """

    needs = {
        "orthonormal frames": "manifold",
        "draws of the next state": "motion",
        "a likelihood": "sensors",
    }
    provides = {
        "particles on the manifold",
        "tangent Gaussians",
        "room for rival modes",
        "a separate correction",
        "a Gaussian form of the walk",
        "batches",
    }
    prefers = {"rule": "robust"}

    robust: bool = option("Allow for [outliers and faulty nodes](robustness.md).", True)

    @property
    def is_robust(self) -> bool:
        return self.robust

    def update(
        self, belief: Belief, measurements: Measurements, rng: Random
    ) -> tuple[Mixture, StepInfo]:
        manifold, likelihood = self.model.frames, self.model.likelihood(measurements)
        search = Search(manifold, likelihood, measurements, rng)
        if isinstance(belief, UniformBelief):
            candidates = self._acquire(belief.runs, search)
        else:
            known = Mixture.of(manifold, belief)
            predicted = self.model.motion.predict(known.modes, rng)
            measurements, candidates = self._track(known, predicted, search, measurements, rng)
        weigh = partial(likelihood.log_likelihood, measurements=measurements)
        posterior = refine(manifold, self.particles, candidates, weigh, rng)
        parents, weights, means, covariances = self._split(posterior, candidates.owners)
        modes = self._recentred(candidates.bases[parents], means, covariances)
        mixture = Mixture.ordered(modes, candidates.owners[parents], weights)
        mixture = merged(mixture, _WIDEST if self._splits else math.inf)
        mixture = mixture.only(mixture.ranks < self._most_modes)
        info = StepInfo(log_evidence=posterior.log_evidence)
        return replace(mixture, particles=posterior.particles), info

    def _acquire(self, runs: int, search: Search) -> Candidates:
        groups = [search.explore(np.arange(runs), 2 * _SEARCH_PARTY, self._floor)]
        if self._splits:
            cover = search.cover(2 * self._most_modes, _WIDEST / 2)
            groups.append(search.follow(cover.modes, cover.owners, np.log(cover.weights)))
        return Candidates.gathered(groups)

    def _track(
        self,
        known: Mixture,
        predicted: TangentGaussian,
        search: Search,
        measurements: Measurements,
        rng: Random,
    ) -> tuple[Measurements, Candidates]:
        """Find the peaks, and give them with the measurements that were not left out."""
        likelihood, log_weights = (
            self.model.likelihood(measurements),
            np.log(known.weights + 1e-300),
        )
        followed = search.follow(predicted, known.owners, log_weights)
        groups = [followed, search.explore(np.arange(len(known.firsts)), 1, self._floor)]

        log_volumes = np.log(np.einsum("nii->ni", followed.roots)).sum(axis=1)
        fits = followed.log_masses - followed.log_heights - log_volumes
        shortfalls = likelihood.least_plausible(measurements) - np.maximum.reduceat(
            fits, known.firsts
        )
        surprised = shortfalls > 0
        if surprised.any():
            groups.append(search.explore(np.flatnonzero(surprised), _SEARCH_PARTY, self._floor))
        # A step of a wide walk may hold several peaks, even when one of them fits.
        growth = (predicted.covariance - known.modes.covariance)[known.firsts]
        doubtful = surprised | (growth.max(axis=(1, 2)) > _WIDE_WALK)
        if doubtful.any():
            groups.append(search.scout(followed.select(known.firsts[doubtful]), _SEARCH_PARTY))
        candidates, is_odd = Candidates.gathered(groups), shortfalls > _ODD
        if measurements.trust is None or len(measurements) < 2 or not is_odd.any():
            return measurements, candidates

        def follow(others: Measurements, runs: Array) -> Candidates:
            modes = np.flatnonzero(np.isin(known.owners, runs))
            anew = Search(self.model.frames, likelihood, others, rng)
            return anew.follow(predicted.select(modes), known.owners[modes], log_weights[modes])

        leaders = followed.select(known.firsts[is_odd])
        return vetoed(self.model, measurements, leaders, candidates, follow)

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
        manifold = self.model.frames
        points, directions = cayley_differential(manifold.axes, bases, means)
        anchors = manifold.orthonormalized(points)  # only removes rounding
        jacobians = manifold.chart(anchors).tangent_coordinates(directions)
        moved = mapped_covariance(jacobians, covariances)
        return TangentGaussian(manifold, anchors, conditioned(moved))

    @property
    def _floor(self) -> float:
        """A very wide walk is itself nearly uniform."""
        return max(_FLOOR, self.model.motion.uniform_share)

    @property
    def _most_modes(self) -> int:
        return min(max(2 * self.particles // self.model.frames.dimension, 4), _MOST_MODES)

    @property
    def _splits(self) -> bool:
        """Narrow modes can tile a wide belief only if there are enough for its dimension."""
        return self._most_modes >= 3**self.model.frames.dimension
