"""A combination that is safe when a neighbour is confident and wrong."""

from dataclasses import replace

import numpy as np

from netfilter.arrays import Array
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.mixture import Mixture, agree
from netfilter.filters.summaries import TangentGaussianSummary, packed


class RobustSummary(TangentGaussianSummary):
    """Tangent Gaussians that are combined only with those that they agree with.

    A geometric mean follows whoever is most confident, even if wrong. Here confidence buys no say
    in who is right: the group with the most weight wins, and the node's own group on a tie. The
    strongest dissent is kept as a second mode, for the next measurements to judge.
    """

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        mixture = self.fuse(summaries, weights)
        return packed(mixture.estimate(), mixture.covariance())

    def fuse(self, summaries: list[Array], weights: Array) -> Mixture:
        everyone = self.belief(np.concatenate(summaries)).law
        rows = np.arange(weights.size).reshape(weights.shape)
        agreement = np.ones((len(rows), *weights.shape), dtype=np.bool_)
        for a in range(1, len(rows)):  # one node at a time, which bounds the memory
            own, earlier = everyone.select(np.tile(rows[a], a)), everyone.select(rows[:a].ravel())
            agreement[a, :a] = agreement[:a, a] = agree(earlier, own).reshape(a, -1)

        means: list[TangentGaussian] = []
        owners, votes = [], []
        runs = rows[0]
        while len(runs) and len(means) < 2:
            support = np.einsum("abr,br->ar", agreement[..., runs], weights) * (weights > 0)
            leaders = np.argmax(support.round(9), axis=0)
            members = weights * agreement[leaders, :, runs].T
            # The leader comes first, with no weight, to lend its chart.
            group = everyone.select(np.append(rows[leaders, runs], rows[:, runs]))
            shares = np.concatenate([np.zeros((1, len(runs))), members / members.sum(axis=0)])
            means.append(group.combined(shares))
            owners.append(runs)
            votes.append(members.sum(axis=0).round(9) + 1e-12)
            left = (weights - members).any(axis=0)
            runs, weights = runs[left], (weights - members)[:, left]
        modes = TangentGaussian.joined(means)
        return replace(
            Mixture.ordered(modes, np.concatenate(owners), np.concatenate(votes)),
            estimate_by_mode=True,
        )
