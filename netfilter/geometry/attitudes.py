"""Attitudes: a rotation R is the point of V(3, 2) that its first two columns make."""

import numpy as np

from netfilter.arrays import Array, adjoint, identity
from netfilter.geometry.charts import Chart
from netfilter.geometry.matrices import mapped_covariance
from netfilter.geometry.rotations import log_of_attitudes

_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)


def skew(vectors: Array) -> Array:
    """Build the matrices (..., 3, 3) of the cross product with vectors (..., 3)."""
    return (vectors @ _GENERATORS.reshape(3, 9)).reshape(*vectors.shape, 3)


def completed(frames: Array) -> Array:
    """Build the rotations (..., 3, 3) that begin with these two columns."""
    return np.concatenate([frames, skew(frames[..., 0]) @ frames[..., 1:]], axis=-1)


def rotation_of(vectors: Array) -> Array:
    """Rodrigues' formula, for rotation vectors (..., 3)."""
    angles = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None, None] + 1e-150
    axes = skew(vectors) / angles
    return np.eye(3) + np.sin(angles) * axes + (1 - np.cos(angles)) * (axes @ axes)


def vector_of(rotations: Array) -> Array:
    """Undo `rotation_of`."""
    columns = log_of_attitudes(identity(3)[:, :2], rotations[..., :2])  # of `skew` of the vector
    return columns[..., [2, 2, 1], [1, 0, 0]] * [1, -1, 1]


def turn_jacobian(chart: Chart) -> Array:
    """Give the orthogonal map from a small rotation vector in the world's axes to a chart."""
    return chart.tangent_coordinates(np.einsum("aij,rjk->rika", _GENERATORS, chart.anchor))


def covariance_in_chart(chart: Chart, covariance: Array) -> Array:
    """Express covariances (runs, 3, 3) of a rotation vector in the world's axes in a chart."""
    return mapped_covariance(turn_jacobian(chart), covariance)


def covariance_in_world(chart: Chart, covariance: Array) -> Array:
    """Undo `covariance_in_chart`."""
    return mapped_covariance(adjoint(turn_jacobian(chart)), covariance)
