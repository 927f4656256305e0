"""The Cayley chart at the origin.

Unlike the orthographic chart it covers almost all of the manifold, and its volume element has a
closed form. So a proposal drawn in it has an exact density.
"""

import math

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import kernel, scalar, unrolled
from netfilter.geometry import clouds
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.matrices import eliminate
from netfilter.geometry.stiefel import Stiefel


def cayley(manifold: Manifold, coordinates: Array) -> tuple[Cloud, Array]:
    """The frames at coordinates (runs, dimension, count), and the log volume element at each."""
    frames, determinants = cayley_frames(manifold, coordinates)
    return frames, -_power(manifold) * np.log(np.abs(determinants))


def cayley_frames(manifold: Manifold, coordinates: Array) -> tuple[Cloud, Array]:
    """The frames, and det C⁻¹. Unlike the volume element, they serve the Grassmannian too.

    For the tangent [A; B] and C = (I + BᴴB/4 − A/2)⁻¹, the frame is [2C − I; BC].
    """
    if manifold == Stiefel(3, 2):
        frames = np.empty((len(coordinates), 3, 2, coordinates.shape[2]))
        determinant = np.empty(frames.shape[::3])
        _attitudes(for_kernel(coordinates), frames, determinant)
        return frames, determinant
    m, identity = manifold.m, np.eye(manifold.m)[..., None]
    tangents = manifold.axes.write(coordinates)
    across = np.ascontiguousarray(tangents[:, m:])
    gram = clouds.product(clouds.adjoints(across), across)
    inverse, determinant = clouds.invert(identity + gram / 4 - tangents[:, :m] / 2)
    frames = np.concatenate([2 * inverse - identity, clouds.product(across, inverse)], axis=1)
    return frames, determinant


def cayley_differential(
    manifold: Manifold, bases: Array, coordinates: Array
) -> tuple[Array, Array]:
    """One point (n, k, m) in each chart with the basis [M M⊥], and its derivatives (n, k, m, d)."""
    count, size = coordinates.shape
    points = np.empty((count, *manifold.shape), bases.dtype)
    directions = np.empty((*points.shape, size), bases.dtype)
    axes = manifold.axes.rows, manifold.axes.columns, manifold.axes.units
    scratch = np.empty((2, manifold.k, manifold.k), bases.dtype)
    _differential(
        for_kernel(bases),
        for_kernel(coordinates),
        axes,
        unrolled(manifold.k),
        scratch,
        points,
        directions,
    )
    return points, directions


def cayley_coordinates(manifold: Manifold, frames: Cloud) -> tuple[Array, Array]:
    """Undo `cayley`, with the same log volume element."""
    m = manifold.m
    inverse, determinant = clouds.invert((np.eye(m)[..., None] + frames[:, :m]) / 2)
    turn = clouds.adjoints(inverse) - inverse
    tangents = np.concatenate([turn, clouds.product(frames[:, m:], inverse)], axis=1)
    return manifold.axes.read(tangents), _power(manifold) * np.log(np.abs(determinant))


def log_volume(manifold: Manifold) -> float:
    """The log volume of the whole manifold in the canonical metric."""
    frames = _log_volume_of_frames(manifold, manifold.k)
    if isinstance(manifold, Grassmann):
        return frames - _log_volume_of_frames(manifold, manifold.m)
    return frames


def volume_curvature(manifold: Manifold) -> float:
    """Near the origin, the log volume element is about −|x|²/2 times this."""
    return _power(manifold) / 2


def _log_volume_of_frames(manifold: Manifold, k: int) -> float:
    halves = [manifold.field_size * (k - j) / 2 for j in range(manifold.m)]
    spheres = sum(math.log(2) + half * math.log(math.pi) - math.lgamma(half) for half in halves)
    # The metric shortens each column's change of phase by √2.
    return spheres - manifold.complex * manifold.m * math.log(2) / 2


def _power(manifold: Manifold) -> int:
    return 2 * manifold.k if manifold.complex else manifold.k - 1


@kernel
def _attitudes(coordinates: Array, frames: Cloud, determinants: Array) -> None:
    """Half the coordinates are the vector part of a quaternion whose real part is 1."""
    runs, _, count = coordinates.shape
    for run in range(runs):
        v, frame = coordinates[run], frames[run]
        for n in range(count):
            x, y, z = 0.5 * v[2, n], -0.5 * v[1, n], 0.5 * v[0, n]
            determinants[run, n] = 1.0 + x * x + y * y + z * z
            s = 2.0 / determinants[run, n]
            frame[0, 0, n], frame[0, 1, n] = 1.0 - s * (y * y + z * z), s * (x * y - z)
            frame[1, 0, n], frame[1, 1, n] = s * (x * y + z), 1.0 - s * (x * x + z * z)
            frame[2, 0, n], frame[2, 1, n] = s * (x * z - y), s * (y * z + x)


@scalar
def _differential(
    bases: Array,
    coordinates: Array,
    axes: tuple[Array, Array, Array],
    size: tuple[int, ...],
    scratch: Array,
    points: Array,
    directions: Array,
) -> None:
    """With the generator W and R = (I − W/2)⁻¹, the rotation is 2R − I and its change R dW R."""
    rows, columns, units = axes
    k, m = len(size), points.shape[2]
    r, turned = scratch[0], scratch[1]
    for n in range(len(points)):
        for i in range(k):
            for j in range(k):
                r[i, j] = 1.0 if i == j else 0.0
        for a in range(len(rows)):
            r[rows[a], columns[a]] -= 0.5 * coordinates[n, a] * units[a]
            if rows[a] != columns[a]:
                r[columns[a], rows[a]] += 0.5 * coordinates[n, a] * units[a].conjugate()
        for pivot in range(k):
            eliminate(r, pivot, size)
        for i in range(k):
            for j in range(k):
                value = 0.0
                for inner in range(k):
                    value += bases[n, i, inner] * r[inner, j]
                turned[i, j] = value
            for j in range(m):
                points[n, i, j] = 2.0 * turned[i, j] - bases[n, i, j]
        for a in range(len(rows)):
            p, q, unit = rows[a], columns[a], units[a]
            mirror = unit.conjugate() if p != q else 0.0
            for j in range(m):
                for i in range(k):
                    change = unit * turned[i, p] * r[q, j] - mirror * turned[i, q] * r[p, j]
                    directions[n, i, j, a] = change
