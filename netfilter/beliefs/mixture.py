"""A belief with several modes: a weighted sum of tangent Gaussians in each run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netfilter.arrays import Array, Cloud, Mask
from netfilter.beliefs.belief import Belief, CompiledBelief
from netfilter.beliefs.particles import Particles
from netfilter.caching import cached_property
from netfilter.distributions.gaussian import conditioned
from netfilter.distributions.streams import Random, for_rows
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.distributions.variates import uniforms
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.matrices import mapped_covariance, sum_by_owner
from netfilter.records import join_fields, select_rows


def agree(first: TangentGaussian, second: TangentGaussian) -> Mask:
    """Tell whether two beliefs could both be right."""
    manifold, variances = first.manifold, first.variance + second.variance
    reach = np.minimum(leeway(manifold) * variances, 1 + variances)
    return manifold.squared_chord(first.anchor, second.anchor) <= reach


def leeway(manifold: Manifold) -> float:
    """Give the most squared distance between beliefs that agree, per unit of their variances.

    That ratio is about 1, and it scatters the less the more dimensions there are.
    """
    return 3 + 24 / manifold.dimension


@dataclass(frozen=True)
class Mixture(CompiledBelief):
    """The modes of all runs in one list, by run and then by falling weight."""

    modes: TangentGaussian
    owners: Array
    """The run of each mode."""
    weights: Array
    particles: Particles | None = None
    """The weighted draws that the modes were fitted to, if any."""
    estimate_by_mode: bool = False
    """Whether the heaviest mode is the estimate, since an average of votes would mean nothing."""

    @classmethod
    def of(cls, manifold: Manifold, belief: Belief) -> "Mixture":
        """Any belief that has a covariance, as one mode for each run if it is not a mixture."""
        if isinstance(belief, Mixture):
            return belief
        law = TangentGaussian(manifold, belief.estimate(), np.asarray(belief.covariance()))
        return cls(law, np.arange(len(law.anchor)), np.ones(len(law.anchor)))

    @classmethod
    def ordered(cls, modes: TangentGaussian, owners: Array, weights: Array) -> "Mixture":
        """Make a mixture of modes in any order, with weights of any sum."""
        order = np.lexsort((-weights, owners))
        # A run that has not changed must keep its bits, whether or not another one has.
        totals = np.bincount(owners, weights)
        weights = weights / np.where(np.abs(totals - 1) < 1e-13, 1.0, totals)[owners]
        return cls(modes.select(order), owners[order], weights[order])

    @cached_property
    def firsts(self) -> Array:
        """The place of each run's heaviest mode."""
        return np.searchsorted(self.owners, np.arange(self.owners[-1] + 1))

    @cached_property
    def ranks(self) -> Array:
        return np.arange(len(self.owners)) - self.firsts[self.owners]

    def as_tangent_gaussian(self, manifold: Manifold) -> TangentGaussian:
        """Merge the heaviest mode of each run with those that agree with it."""
        leaders = self.modes.select(self.firsts[self.owners])
        main = self.only(agree(leaders, self.modes))
        return TangentGaussian(manifold, main.estimate(), main.covariance())

    def estimate(self) -> Array:
        estimates = self.modes.anchor.take(self.firsts, axis=0)
        if self._blend is not None:
            estimates[self._is_blended] = self._blend._mean
        return estimates

    def covariance(self) -> Array:
        covariances = self.modes.covariance.take(self.firsts, axis=0)
        if self._blend is not None:
            covariances[self._is_blended] = self._blend._spread()
        return covariances

    def succeeded_by(self, belief: Belief) -> "Mixture":
        """Summaries carry one mode, so a node keeps its own other ones to gather evidence."""
        given = Mixture.of(self.modes.manifold, belief)
        lasts = np.append(given.firsts[1:], len(given.owners)) - 1
        kept = ~agree(given.modes.select(given.firsts[self.owners]), self.modes)
        kept &= ~agree(given.modes.select(lasts[self.owners]), self.modes)
        modes = TangentGaussian.joined([given.modes, self.modes.select(np.flatnonzero(kept))])
        owners = np.concatenate([given.owners, self.owners[kept]])
        return Mixture.ordered(modes, owners, np.concatenate([given.weights, self.weights[kept]]))

    def draw(self, count: int, rng: Random) -> tuple[Cloud, int]:
        clouds, too_long = self.modes.sample_cloud(count, for_rows(rng, self.owners))
        places = (np.arange(count) + uniforms(rng, (len(self.firsts), 1))) / count
        picks = np.searchsorted(self.weights.cumsum(), places + self.owners[self.firsts, None])
        picks = np.clip(
            picks, self.firsts[:, None], np.append(self.firsts[1:], len(clouds))[:, None] - 1
        )
        fallbacks = int(too_long[picks, np.arange(count)].sum())
        return np.moveaxis(clouds[picks, :, :, np.arange(count)], 1, -1).copy(), fallbacks

    def as_particles(self) -> Particles:
        return self.particles or super().as_particles()

    def select_rows(self, rows: slice) -> "Mixture":
        own = slice(*self.owners.searchsorted([rows.start, rows.stop]))
        modes, particles = select_rows(self.modes, own), select_rows(self.particles, rows)
        owners = self.owners[own] - rows.start
        return Mixture(modes, owners, self.weights[own], particles, self.estimate_by_mode)

    def join_rows(self, mixtures: Sequence["Mixture"]) -> "Mixture":
        rows = len(self.firsts)
        return join_fields([replace(m, owners=m.owners + n * rows) for n, m in enumerate(mixtures)])

    def only(self, kept: Mask) -> "Mixture":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        return Mixture.ordered(self.modes.select(rows), self.owners[rows], self.weights[rows])

    @cached_property
    def _is_blended(self) -> Mask:
        return (np.bincount(self.owners) > 1) & (not self.estimate_by_mode)

    @cached_property
    def _blend(self) -> "Mixture | None":
        """The few runs whose moments are not simply those of their first mode."""
        if not len(rows := np.flatnonzero(self._is_blended[self.owners])):
            return None
        owners = self._is_blended.cumsum()[self.owners[rows]] - 1
        return Mixture(self.modes.select(rows), owners, self.weights[rows])

    @cached_property
    def _mean(self) -> Array:
        manifold = self.modes.manifold
        vectors = self.weights[:, None] * manifold.embed(self.modes.anchor)
        return manifold.from_embedding(sum_by_owner(vectors, self.owners))

    def _spread(self) -> Array:
        chart = self.modes.manifold.chart(self._mean[self.owners])
        offsets, jacobians = chart.coordinates(self.modes.anchor), chart.jacobian(self.modes.chart)
        spreads = mapped_covariance(jacobians, self.modes.covariance)
        spreads += offsets[:, :, None] * offsets[:, None, :]
        return conditioned(sum_by_owner(self.weights[:, None, None] * spreads, self.owners))
