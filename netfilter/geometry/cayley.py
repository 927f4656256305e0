"""The Cayley chart of a Stiefel manifold at its origin, on clouds.

Unlike the orthographic chart it covers almost all of the manifold, and its volume element has a
closed form. So a proposal drawn in it has an exact density.
"""

import math

import numpy as np

from netfilter.arrays import Array, Cloud
from netfilter.geometry import clouds
from netfilter.geometry.manifold import Manifold


def cayley(manifold: Manifold, coordinates: Array) -> tuple[Cloud, Array]:
    """The frames at coordinates (runs, dimension, count), and the log volume element at each.

    For the tangent [A; B] and C = (I + BᴴB/4 − A/2)⁻¹, the frame is [2C − I; BC].
    """
    m, identity = manifold.m, np.eye(manifold.m)[..., None]
    tangents = manifold.axes.write(coordinates)
    across = np.ascontiguousarray(tangents[:, m:])
    gram = clouds.product(clouds.adjoints(across), across)
    inverse, determinant = clouds.invert(identity + gram / 4 - tangents[:, :m] / 2)
    frames = np.concatenate([2 * inverse - identity, clouds.product(across, inverse)], axis=1)
    return frames, -_power(manifold) * np.log(np.abs(determinant))


def cayley_coordinates(manifold: Manifold, frames: Cloud) -> tuple[Array, Array]:
    """Undo `cayley`, with the same log volume element."""
    m = manifold.m
    inverse, determinant = clouds.invert((np.eye(m)[..., None] + frames[:, :m]) / 2)
    turn = clouds.adjoints(inverse) - inverse
    tangents = np.concatenate([turn, clouds.product(frames[:, m:], inverse)], axis=1)
    return manifold.axes.read(tangents), _power(manifold) * np.log(np.abs(determinant))


def log_volume(manifold: Manifold) -> float:
    """The log volume of the whole manifold in the canonical metric: a product of spheres."""
    halves = [manifold.field_size * (manifold.k - j) / 2 for j in range(manifold.m)]
    spheres = sum(math.log(2) + half * math.log(math.pi) - math.lgamma(half) for half in halves)
    # The metric shortens each column's change of phase by √2.
    return spheres - manifold.complex * manifold.m * math.log(2) / 2


def _power(manifold: Manifold) -> int:
    return 2 * manifold.k if manifold.complex else manifold.k - 1
