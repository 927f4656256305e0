"""Rotations of the plane and of space, given by rotation vectors in the world's axes.

A rotation vector has a = 1 number in the plane, which is the angle, and a = 3 in space. The closed
forms follow from Φ³ = −θ²Φ for its skew matrix Φ and its length θ.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, adjoint, for_kernel, from_cloud, identity, to_cloud
from netfilter.caching import cached_property
from netfilter.geometry.attitudes import skew, vector_of
from netfilter.geometry.charts import Chart

_GENERATORS = {2: np.array([[[0.0, -1.0], [1.0, 0.0]]]), 3: skew(np.eye(3))}
_SMALL = 1e-3
"""Below this angle, a coefficient whose formula cancels is taken at this angle."""


def turn(vectors: Array) -> Array:
    """Build the rotations exp(Φ), shape (..., k, k), of rotation vectors (..., a)."""
    if vectors.shape[-1] == 1:
        angles = for_kernel(vectors)[..., None]
        return np.cos(angles) * identity(2) + np.sin(angles) * _GENERATORS[2][0]
    angles = _angles(vectors) / np.pi
    return _polynomial(vectors, np.sinc(angles), np.sinc(angles / 2) ** 2 / 2)


def mean_turn(vectors: Array) -> Array:
    """Average exp(sΦ) over s from 0 to 1. In space that is the derivative of `turn`."""
    angles = _angles(vectors)
    wide = np.maximum(angles, _SMALL)
    return _polynomial(
        vectors, np.sinc(angles / (2 * np.pi)) ** 2 / 2, (wide - np.sin(wide)) / wide**3
    )


def turn_vector(rotations: Array) -> Array:
    """Undo `turn`, with angles of at most π."""
    if rotations.shape[-2] == 2:
        return np.arctan2(rotations[..., 1, :1].copy(), rotations[..., 0, :1].copy())
    return vector_of(rotations)


def sweeps(vectors: Array) -> Array:
    """Give how vectors (..., k) move as they turn about each axis, shape (..., k, a)."""
    return np.einsum("aij,...j->...ia", _GENERATORS[vectors.shape[-1]], vectors)


def _angles(vectors: Array) -> Array:
    return np.sqrt(np.sum(vectors**2, axis=-1))[..., None, None]


def _polynomial(vectors: Array, linear: Array | float, quadratic: Array) -> Array:
    matrices = vectors[..., None] * _GENERATORS[2][0] if vectors.shape[-1] == 1 else skew(vectors)
    return identity(matrices.shape[-1]) + linear * matrices + quadratic * (matrices @ matrices)


@dataclass(frozen=True)
class TurnChart(Chart):
    """The rotation vector that turns an anchor into a point. It reaches every rotation."""

    rotations: Array
    """The anchors, shape (runs, k, k)."""

    @property
    def anchor(self) -> Array:
        return self.rotations

    @cached_property
    def directions(self) -> Cloud:
        return np.einsum("aij,rjk->rika", _GENERATORS[self.rotations.shape[-1]], self.rotations)

    def select(self, runs: Array) -> Self:
        return type(self)(self.rotations[runs])

    def tangent(self, coordinates: Array) -> Array:
        return np.sum(self.directions * coordinates[:, None, None], axis=-1)

    def tangent_coordinates(self, matrices: Cloud) -> Array:
        return np.einsum("rija,rijn->ran", self.directions, matrices) / 2

    def lift_cloud(self, cloud: Cloud) -> Array:
        turns = for_kernel(from_cloud(cloud)) @ for_kernel(adjoint(self.rotations))[:, None]
        return turn_vector(turns).swapaxes(1, 2)

    def retract_cloud(self, coordinates: Array) -> tuple[Cloud, Mask]:
        points = turn(for_kernel(coordinates.swapaxes(1, 2))) @ self.rotations[:, None]
        return to_cloud(points), np.zeros(points.shape[:2], np.bool_)

    def jacobian(self, other: Self) -> Array:
        if self.rotations.shape[-1] == 2:
            return identity(1)[None].repeat(len(self.rotations), axis=0)
        vectors = for_kernel(self.coordinates(other.rotations))
        halves = np.maximum(_angles(vectors), _SMALL) / 2
        return _polynomial(vectors, -0.5, (1 - halves / np.tan(halves)) / (2 * halves) ** 2)
