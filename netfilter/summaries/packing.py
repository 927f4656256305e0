"""A centre and a covariance as one row of reals: the centre, and then the lower triangle."""

from functools import cache

import numpy as np

from netfilter.arrays import Array, for_kernel, from_reals, to_reals
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.geometry.manifold import Manifold


def packed(centre: Array, covariance: Array) -> Array:
    """Join centres (runs, ...) and covariances (runs, d, d) into reals (runs, size)."""
    return np.concatenate([to_reals(centre), lower_triangle(covariance)], axis=1)


def unpacked(manifold: Manifold, reals: Array) -> TangentGaussian:
    """Undo `packed`, for the anchors and covariances of tangent Gaussians."""
    anchor = from_reals(reals[:, : manifold.reals], manifold.shape, manifold.dtype)
    covariance = symmetric(reals[:, manifold.reals :], manifold.dimension)
    return TangentGaussian.unchecked(manifold, anchor, for_kernel(covariance))


def shifted(manifold: Manifold, points: Array, shifts: Array) -> Array:
    """Move points (n, k, m) along the geodesics of some coordinates (n, d)."""
    if not shifts.any():
        return points
    return manifold.nearest_point(manifold.exp(points, manifold.chart(points).tangent(shifts)))


def lower_triangle(matrices: Array) -> Array:
    """List the lower triangles of matrices (runs, d, d), row by row."""
    return matrices.reshape(len(matrices), -1).take(_triangle(matrices.shape[-1])[0], axis=1)


def symmetric(triangle: Array, size: int) -> Array:
    """Undo `lower_triangle`, for symmetric matrices with `size` rows."""
    return triangle.take(_triangle(size)[1], axis=1)


@cache
def _triangle(size: int) -> tuple[Array, Array]:
    """Locate the lower triangle in a flat matrix, and each entry in that triangle."""
    rows, columns = np.indices((size, size))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return np.flatnonzero(rows >= columns), high * (high + 1) // 2 + low
