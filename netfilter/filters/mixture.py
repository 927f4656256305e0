"""A belief with several modes: a weighted sum of tangent Gaussians in each run."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, Mask
from netfilter.distributions.gaussian import inverse_and_log_determinant
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.belief import Law
from netfilter.filters.particles import Particles
from netfilter.geometry.manifold import Chart

_COVERED_WITHIN = 0.5
"""Of two equal modes, one absorbs the other when they are within one deviation."""


@dataclass(frozen=True)
class Mixture(Law):
    """The modes of all runs in one list, by run and then by falling weight."""

    modes: TangentGaussian
    owners: Array
    """The run of each mode."""
    weights: Array
    particles: Particles | None = None
    """The weighted draws that the modes were fitted to, if any."""
    estimate_by_mode: bool = False
    """For weights that are votes, between which an average would mean nothing."""

    @classmethod
    def single(cls, law: TangentGaussian) -> "Mixture":
        return cls(law, np.arange(len(law.anchor)), np.ones(len(law.anchor)))

    @classmethod
    def ordered(cls, modes: TangentGaussian, owners: Array, weights: Array) -> "Mixture":
        """From modes in any order, with weights of any sum."""
        order = np.lexsort((-weights, owners))
        weights = weights / np.bincount(owners, weights)[owners]
        return cls(modes.select(order), owners[order], weights[order])

    @cached_property
    def firsts(self) -> Array:
        """The place of each run's heaviest mode."""
        return np.searchsorted(self.owners, np.arange(self.owners[-1] + 1))

    @cached_property
    def ranks(self) -> Array:
        return np.arange(len(self.owners)) - self.firsts[self.owners]

    def heaviest(self) -> TangentGaussian:
        return self.modes.select(self.firsts)

    def estimate(self) -> Array:
        return self.modes.anchor[self.firsts] if self.estimate_by_mode else self._mean

    def covariance(self) -> Array:
        if self.estimate_by_mode:
            return self.modes.covariance[self.firsts]
        chart = self.modes.manifold.chart(self._mean[self.owners])
        offsets, jacobians = chart.coordinates(self.modes.anchor), chart.jacobian(self.modes.chart)
        spreads = jacobians @ self.modes.covariance @ jacobians.swapaxes(1, 2)
        spreads += offsets[:, :, None] * offsets[:, None, :]
        return np.add.reduceat(self.weights[:, None, None] * spreads, self.firsts)

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        clouds, too_long = self.modes.sample_cloud(count, rng)
        places = (np.arange(count) + rng.random((len(self.firsts), 1))) / count
        picks = np.searchsorted(self.weights.cumsum(), places + self.owners[self.firsts, None])
        picks = np.clip(
            picks, self.firsts[:, None], np.append(self.firsts[1:], len(clouds))[:, None] - 1
        )
        events["polar_fallbacks"] += int(too_long[picks, np.arange(count)].sum())
        return np.moveaxis(clouds[picks, :, :, np.arange(count)], 1, -1).copy()

    def reduced(self, most: int, least_weight: float) -> "Mixture":
        """Give each mode that a heavier one covers to that one, and keep the `most` heaviest."""
        mixture = self._only(self.weights >= least_weight, self.weights)
        lighter = np.repeat(np.arange(len(mixture.owners)), mixture.ranks)
        heavier = lighter - 1 - (np.arange(len(lighter)) - np.searchsorted(lighter, lighter))
        weights, kept = mixture.weights.copy(), np.ones(len(mixture.owners), dtype=np.bool_)
        if len(lighter):
            covered = mixture._covers(heavier, lighter)
            hosts = np.arange(len(weights))
            np.minimum.at(hosts, lighter[covered], heavier[covered])
            for _ in range(3):  # a host may have a host of its own
                hosts = hosts[hosts]
            weights = np.bincount(hosts, weights, minlength=len(weights))
            kept = weights > 0
        mixture = mixture._only(kept, weights)
        return replace(
            mixture._only(mixture.ranks < most, mixture.weights), particles=self.particles
        )

    @cached_property
    def _mean(self) -> Array:
        manifold, places = self.modes.manifold, (self.owners, ..., self.ranks)
        shape = (len(self.firsts), self.ranks.max() + 1)
        cloud, weights = (
            np.zeros((shape[0], *manifold.shape, shape[1]), manifold.dtype),
            np.zeros(shape),
        )
        cloud[places], weights[self.owners, self.ranks] = self.modes.anchor, self.weights
        return manifold.cloud_mean(cloud, weights)

    def _only(self, kept: Mask, weights: Array) -> "Mixture":
        if kept.all() and weights is self.weights:
            return self
        return Mixture.ordered(self.modes.select(kept), self.owners[kept], weights[kept])

    def _covers(self, heavier: Array, lighter: Array) -> Mask:
        """Whether the heavier mode's density rivals the lighter one's, at that one's own centre."""
        manifold, anchors, covariances = (
            self.modes.manifold,
            self.modes.anchor,
            self.modes.covariance,
        )
        precisions, log_determinants = inverse_and_log_determinant(covariances)
        offsets = Chart(manifold, self.modes.chart.basis[heavier]).coordinates(anchors[lighter])
        distances = np.einsum("pi,pij,pj->p", offsets, precisions[heavier], offsets)
        # A chart folds the far side of the manifold back onto its centre.
        chords = manifold.squared_chord(anchors[heavier], anchors[lighter])
        distances = np.maximum(distances, chords / (2 * np.einsum("nii->n", covariances)[heavier]))
        peaks = np.log(self.weights) - log_determinants / 2
        return peaks[heavier] - distances / 2 + _COVERED_WITHIN > peaks[lighter]
