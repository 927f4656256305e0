"""Keeps a mixture small: neighbouring modes become one, with their joint mean and covariance."""

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.beliefs.mixture import Mixture
from netfilter.compiled import scalar
from netfilter.distributions.gaussian import conditioned, inverse
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.geometry.matrices import mapped_covariance

_SAME_WITHIN = 0.6
"""Modes merge within this squared Mahalanobis distance per dimension, under both covariances."""
_NEGLIGIBLE = 1e-3
"""A mode this much lighter than its host would hardly move it, and only hands over its weight."""


def merged(mixture: Mixture, widest: float) -> Mixture:
    """Merge modes into their nearest heavier ones, unless the variance would pass `widest`."""
    modes, weights = mixture.modes, mixture.weights
    hosts, chords = np.empty(len(weights), dtype=np.int64), np.empty(len(weights))
    _find_hosts(modes.manifold.embed(modes.anchor), mixture.ranks, hosts, chords)
    variances = modes.variance
    limit = _SAME_WITHIN * modes.manifold.dimension
    guests = np.flatnonzero(chords < 2 * limit * (variances + variances[hosts]))
    if not len(guests):
        return mixture
    hosts = hosts[guests]
    host, guest = modes.select(hosts), modes.select(guests)
    offsets = host.chart.coordinates(guest.anchor)
    jacobians = host.chart.jacobian(guest.chart)
    moved = mapped_covariance(jacobians, guest.covariance)
    precisions = inverse(conditioned(host.covariance + moved))
    shares = (weights[guests] / (weights[guests] + weights[hosts]))[:, None, None]
    outer = offsets[:, :, None] * offsets[:, None, :]
    joint = host.covariance + shares * (moved - host.covariance + (1 - shares) * outer)
    along = np.einsum("nij,nij->n", joint, outer) / (np.einsum("nii->n", outer) + 1e-300)
    # A chart folds the far side of the manifold back onto its centre, and the chord tells.
    unfolded = chords[guests] <= 3 * np.einsum("nii->n", outer) + 1e-20
    close = unfolded & (np.einsum("nij,nij->n", precisions, outer) < limit)
    negligible = close & (shares[:, 0, 0] < _NEGLIGIBLE)
    chosen = np.flatnonzero(close & ~negligible & (along <= widest))
    taken = np.empty(len(chosen), dtype=np.bool_)
    _match(hosts[chosen], guests[chosen], np.zeros(len(weights), dtype=np.bool_), taken)
    chosen = chosen[taken]

    weights, anchors, covariances = weights.copy(), modes.anchor.copy(), modes.covariance.copy()
    if len(chosen):
        chart = host.select(chosen).chart
        centres = modes.manifold.nearest_point(chart.point(shares[chosen, 0] * offsets[chosen]))
        jacobians = modes.manifold.chart(centres).jacobian(chart)
        anchors[hosts[chosen]] = centres
        covariances[hosts[chosen]] = conditioned(mapped_covariance(jacobians, joint[chosen]))
    leaving = np.concatenate([chosen, np.flatnonzero(negligible)])
    np.add.at(weights, hosts[leaving], weights[guests[leaving]])
    kept = np.ones(len(weights), dtype=np.bool_)
    kept[guests[leaving]] = False
    modes = TangentGaussian(modes.manifold, anchors[kept], covariances[kept])
    return Mixture.ordered(modes, mixture.owners[kept], weights[kept])


@scalar
def _match(hosts: Array, guests: Array, busy: Mask, taken: Mask) -> None:
    """Take each pair in turn, unless an earlier one has either of its modes."""
    for pair in range(len(hosts)):
        taken[pair] = not (busy[hosts[pair]] or busy[guests[pair]])
        if taken[pair]:
            busy[hosts[pair]] = busy[guests[pair]] = True


@scalar
def _find_hosts(vectors: Array, ranks: Array, hosts: Array, chords: Array) -> None:
    """Find each mode's nearest heavier one in its run, and their squared distance."""
    for n in range(len(vectors)):
        hosts[n], chords[n] = n, np.inf
        for other in range(n - ranks[n], n):
            chord = 0.0
            for i in range(vectors.shape[1]):
                chord += (vectors[n, i] - vectors[other, i]) ** 2
            if chord < chords[n]:
                hosts[n], chords[n] = other, chord
