"""Turns the refitted modes into the next belief's: wide ones are split, and all get new charts."""

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.mixture import Mixture
from netfilter.beliefs.modes import ranking
from netfilter.compiled import scalar, unrolled
from netfilter.distributions.gaussian import condition
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.guided.mode_sampling import Posterior
from netfilter.filters.guided.searching import Candidates
from netfilter.geometry.axes import AxisTable, coordinate
from netfilter.geometry.cayley import differential_at
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.frames import complete_one
from netfilter.geometry.matrices import map_covariance, orthonormalize

_LEAST_WEIGHT = 1e-7
_LEAST_SPLIT_WEIGHT = 1e-3


def reshaped(
    manifold: FrameManifold, candidates: Candidates, posterior: Posterior, widest: float
) -> Mixture:
    """Drop the lightest modes, split those wider than a variance, and centre each one's chart."""
    modes = candidates.owners, posterior.weights, candidates.bases, *posterior[1:3]
    if _may_be_wide(posterior.weights, posterior.covariances, widest):
        modes = _split(*modes, widest)
    order, owners, weights = ranking(modes[0], modes[1], _LEAST_WEIGHT)
    (k, m), size, dtype = manifold.shape, manifold.dimension, modes[2].dtype
    anchors, covariances = np.empty((len(order), k, m), dtype), np.empty((len(order), size, size))
    scratch, axes = np.empty((2 * k + m * size + m) * k, dtype), manifold.axes.table
    _recentre(
        order, *modes[2:], axes, unrolled(k), scratch, np.empty((size, size)), anchors, covariances
    )
    return Mixture(TangentGaussian.unchecked(manifold, anchors, covariances), owners, weights)


def _split(
    owners: Array, weights: Array, bases: Array, means: Array, covariances: Array, widest: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Halve the wide modes along their widest axis, and give all modes as they were given.

    A wide mode can part into two over the steps, and one Gaussian would follow only one.
    """
    traces = np.einsum("nii->n", covariances)
    wide = np.flatnonzero((weights >= _LEAST_SPLIT_WEIGHT) & (traces > widest))
    variances, axes = np.linalg.eigh(covariances[wide])
    reaches = (np.sqrt(variances[:, -1:] / 2) * axes[..., -1])[variances[:, -1] > widest]
    wide = wide[variances[:, -1] > widest]
    weights[wide] /= 2
    covariances[wide] -= reaches[:, :, None] * reaches[:, None, :]
    means[wide] += reaches
    parents = np.concatenate([np.arange(len(owners)), wide])
    by_run = np.argsort(owners[parents], kind="stable")
    means, parents = np.concatenate([means, means[wide] - 2 * reaches])[by_run], parents[by_run]
    return owners[parents], weights[parents], bases[parents], means, covariances[parents]


@scalar
def _may_be_wide(weights: Array, covariances: Array, widest: float) -> bool:
    """No eigenvalue exceeds the Frobenius norm, which is far cheaper to find."""
    for mode in range(len(weights)):
        squares = 0.0
        for entry in covariances[mode].flat:
            squares += entry * entry
        if weights[mode] >= _LEAST_SPLIT_WEIGHT and squares > 0.999 * widest * widest:
            return True
    return False


@scalar
def _recentre(
    order: Array,
    bases: Array,
    means: Array,
    covariances: Array,
    axes: AxisTable,
    rows: tuple[int, ...],
    room: Array,
    jacobian: Array,
    anchors: Array,
    moved: Array,
) -> None:
    """Move the chart of each mode in the `order` to its mean. `room` is flat scratch."""
    k, m, size = len(rows), anchors.shape[2], len(jacobian)
    scratch, rest = room[: 2 * k * k].reshape(2, k, k), room[2 * k * k :]
    mirrors, directions = rest[: k * m].reshape(k, m), rest[k * m :].reshape(k, m, size)
    for n in range(len(order)):
        mode, basis = order[n], scratch[0]
        differential_at(bases[mode], means[mode], axes, rows, scratch, anchors[n], directions)
        orthonormalize(anchors[n])  # only removes rounding
        complete_one(anchors[n], mirrors, basis)
        for new in range(len(jacobian)):
            for old in range(len(jacobian)):
                jacobian[new, old] = coordinate(axes, new, basis, directions[:, :, old])
        map_covariance(jacobian, covariances[mode], moved[n])
        condition(moved[n])
