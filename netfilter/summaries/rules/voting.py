"""The vote by which a node leaves out the neighbours that are on another mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.mixture import Mixture, leeway
from netfilter.compiled import scalar
from netfilter.distributions.tangent_gaussian import TangentGaussian

Merge = Callable[[TangentGaussian, Array], TangentGaussian]
"""A map from laws and weights, as a rule takes them, to one law in the first one's chart."""


def merged_by_group(laws: TangentGaussian, weights: Array, merge: Merge) -> Mixture:
    """Merge the two best supported groups of laws that agree, each into a mode."""
    count, runs = weights.shape
    leaders, members = np.zeros((2, runs), np.int64), np.zeros((2, count, runs))
    points = laws.manifold.embed(laws.anchor).reshape(count, runs, -1)
    variances, agreement = laws.variance.reshape(count, runs), np.empty((count, count))
    _vote(points, variances, leeway(laws.manifold), weights.copy(), agreement, leaders, members)

    votes = members.cumsum(axis=1)[:, -1]
    groups, owners = np.nonzero(votes)
    # The leader comes first, with no weight, to lend its chart.
    rows = np.append(leaders[groups, owners], np.arange(count).repeat(len(owners)))
    shares = np.zeros((count + 1, len(owners)))
    shares[1:] = members[groups, :, owners].T / votes[groups, owners]
    modes = merge(laws.select(rows * runs + np.tile(owners, count + 1)), shares)
    mixture = Mixture.ordered(modes, owners, votes[groups, owners].round(9) + 1e-12)
    return replace(mixture, estimate_by_mode=True)


@scalar
def _vote(
    points: Array,
    variances: Array,
    factor: float,
    weights: Array,
    agreement: Array,
    leaders: Array,
    members: Array,
) -> None:
    """Move the weights into two groups in each run: those that `agree` with the best supported."""
    count, runs, size = points.shape
    for run in range(runs):
        for a in range(count):
            for b in range(a + 1 if weights[a, run] else 0):
                chord, both = 0.0, variances[a, run] + variances[b, run]
                for i in range(size):
                    chord += (points[a, run, i] - points[b, run, i]) ** 2
                agreement[a, b] = agreement[b, a] = chord <= factor * both and chord <= 1 + both
        for group in range(2):
            best = 0.0
            for a in range(count):
                support = 0.0
                for b in range(count if weights[a, run] else 0):
                    support += weights[b, run] * agreement[a, b] if weights[b, run] else 0.0
                if support > best * (1 + 1e-9):
                    best, leaders[group, run] = support, a
            for b in range(count):
                if weights[b, run] and agreement[leaders[group, run], b]:
                    members[group, b, run], weights[b, run] = weights[b, run], 0.0
