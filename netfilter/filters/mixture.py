"""A belief with several modes: a weighted sum of tangent Gaussians in each run."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, Mask
from netfilter.distributions.gaussian import conditioned
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.belief import Belief, Law
from netfilter.filters.particles import Particles
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.matrices import mapped_covariance


def agree(first: TangentGaussian, second: TangentGaussian) -> Mask:
    """Whether two beliefs could both be right.

    Their squared distance is then about the sum of their variances, the more surely the more
    dimensions there are.
    """
    manifold = first.manifold
    variances = np.einsum("nii->n", first.covariance) + np.einsum("nii->n", second.covariance)
    reach = np.minimum((3 + 24 / manifold.dimension) * variances, 1 + variances)
    return manifold.squared_chord(first.anchor, second.anchor) <= reach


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
    def of(cls, manifold: Manifold, belief: Belief) -> "Mixture":
        """Any belief that has a covariance, as one mode for each run if it is not a mixture."""
        if isinstance(belief, Mixture):
            return belief
        law = TangentGaussian(manifold, belief.estimate(), np.asarray(belief.covariance()))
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

    def main_mode(self) -> TangentGaussian:
        """The heaviest mode of each run, together with those that agree with it."""
        leaders = self.modes.select(self.firsts[self.owners])
        main = self.only(agree(leaders, self.modes))
        return TangentGaussian(self.modes.manifold, main.estimate(), main.covariance())

    def estimate(self) -> Array:
        if self.estimate_by_mode or len(self.owners) == len(self.firsts):
            return self.modes.anchor[self.firsts]
        return self._mean

    def covariance(self) -> Array:
        if self.estimate_by_mode or len(self.owners) == len(self.firsts):
            return self.modes.covariance[self.firsts]
        chart = self.modes.manifold.chart(self._mean[self.owners])
        offsets, jacobians = chart.coordinates(self.modes.anchor), chart.jacobian(self.modes.chart)
        spreads = mapped_covariance(jacobians, self.modes.covariance)
        spreads += offsets[:, :, None] * offsets[:, None, :]
        return conditioned(np.add.reduceat(self.weights[:, None, None] * spreads, self.firsts))

    def succeeded_by(self, belief: Belief) -> "Mixture":
        """Summaries carry one mode, so a node keeps its own other ones to gather evidence."""
        given = Mixture.of(self.modes.manifold, belief)
        lasts = np.append(given.firsts[1:], len(given.owners)) - 1
        kept = ~agree(given.modes.select(given.firsts[self.owners]), self.modes)
        kept &= ~agree(given.modes.select(lasts[self.owners]), self.modes)
        modes = TangentGaussian.joined([given.modes, self.modes.select(kept)])
        owners = np.concatenate([given.owners, self.owners[kept]])
        return Mixture.ordered(modes, owners, np.concatenate([given.weights, self.weights[kept]]))

    def draw(self, count: int, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        clouds, too_long = self.modes.sample_cloud(count, rng)
        places = (np.arange(count) + rng.random((len(self.firsts), 1))) / count
        picks = np.searchsorted(self.weights.cumsum(), places + self.owners[self.firsts, None])
        picks = np.clip(
            picks, self.firsts[:, None], np.append(self.firsts[1:], len(clouds))[:, None] - 1
        )
        events["polar_fallbacks"] += int(too_long[picks, np.arange(count)].sum())
        return np.moveaxis(clouds[picks, :, :, np.arange(count)], 1, -1).copy()

    def only(self, kept: Mask) -> "Mixture":
        if kept.all():
            return self
        return Mixture.ordered(self.modes.select(kept), self.owners[kept], self.weights[kept])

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
