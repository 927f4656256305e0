"""Coordinates for a whole manifold: as many numbers as its dimension, each within ±π.

A subspace is its logarithm at the origin. A frame is taken column by column: each is a point of the
sphere that the earlier ones leave free, given by its logarithm at that sphere's pole.
"""

from collections.abc import Callable

import numpy as np

from netfilter.arrays import Array, adjoint, from_reals, to_reals
from netfilter.geometry.charts import Chart
from netfilter.geometry.frames import complete
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.manifold import Manifold


def minimal_coordinates(
    manifold: Manifold, points: Array, rounded: Callable[[Array], Array]
) -> Array:
    """(runs, dimension), already `rounded`.

    Later columns are described from the rounded earlier ones, which are all that a receiver has.
    """
    if isinstance(manifold, Grassmann):
        return rounded(_origin(manifold, len(points)).coordinates(points))
    frame, parts = points[..., :0], []
    for j in range(manifold.m):
        free = _free_directions(frame)
        local = to_reals(adjoint(free) @ points[..., j : j + 1])
        across = local[:, 1:].copy()
        across[:, 0] += 1e-100 * ~across.any(axis=1)  # from the antipode, any direction leads there
        length = np.linalg.norm(across, axis=1, keepdims=True)
        parts.append(rounded(np.arctan2(length, local[:, :1]) * across / length))
        frame = _extended(frame, free, parts[-1])
    return np.concatenate(parts, axis=1)


def from_minimal_coordinates(manifold: Manifold, coordinates: Array) -> Array:
    if isinstance(manifold, Grassmann):
        return _origin(manifold, len(coordinates)).point(coordinates)
    sizes = [manifold.field_size * (manifold.k - j) - 1 for j in range(manifold.m)]
    frame: Array = np.empty((len(coordinates), manifold.k, 0), manifold.dtype)
    for part in np.split(coordinates, np.cumsum(sizes)[:-1], axis=1):
        frame = _extended(frame, _free_directions(frame), part)
    return frame


def _origin(manifold: Manifold, runs: int) -> Chart:
    return manifold.chart(np.tile(manifold.origin, (runs, 1, 1)))


def _free_directions(frame: Array) -> Array:
    runs, k, taken = frame.shape
    return complete(frame)[..., taken:] if taken else np.tile(np.eye(k), (runs, 1, 1))


def _extended(frame: Array, free: Array, tangent: Array) -> Array:
    angle = np.linalg.norm(tangent, axis=1, keepdims=True)
    local = np.concatenate([np.cos(angle), np.sinc(angle / np.pi) * tangent], axis=1)
    return np.concatenate([frame, free @ from_reals(local, (-1, 1), frame.dtype)], axis=2)
