"""The Stiefel manifold V(k, m) of k × m matrices with orthonormal columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import (
    Array,
    Cloud,
    Mask,
    from_cloud,
    squared_norm,
    stacked,
    symmetric_part,
    to_cloud,
    transpose,
)
from netfilter.geometry import clouds
from netfilter.geometry.frames import complete, polar_factor
from netfilter.geometry.geodesics import exp_at_identity, log_at_identity
from netfilter.geometry.orthographic import retract_at_identity


class ConvergenceError(ArithmeticError):
    """An iteration on the manifold did not settle, because its points lie too far apart."""


@dataclass(frozen=True)
class Stiefel:
    """Points and tangents are arrays (..., k, m), and leading axes broadcast.

    A tangent at M is MA + M⊥B with A skew. Its coordinates are the entries of A below the
    diagonal and those of B, which are orthonormal in the canonical metric.
    """

    k: int
    m: int

    def __post_init__(self) -> None:
        if not self.k > self.m >= 1:
            raise ValueError(f"V(k, m) needs k > m ≥ 1, got k = {self.k} and m = {self.m}")

    @property
    def shape(self) -> tuple[int, int]:
        return self.k, self.m

    @property
    def dimension(self) -> int:
        return self.k * self.m - self.m * (self.m + 1) // 2

    def project(self, matrix: Array) -> Array:
        """The nearest point to any k × m matrix: its polar factor."""
        return polar_factor(matrix)

    def random_point(self, rng: np.random.Generator, *batch: int) -> Array:
        """Uniform draws. The polar factor of a Gaussian matrix needs no sign fix, unlike QR."""
        return self.project(rng.standard_normal((*batch, self.k, self.m)))

    def lift(self, point: Array, other: Array) -> Array:
        """The orthographic lifting of `other`: its projection on the tangent space at `point`."""
        return other - point @ symmetric_part(transpose(point) @ other)

    def retract(self, point: Array, tangent: Array) -> Array:
        """The orthographic retraction, which undoes `lift`; the polar one where it has no value."""
        basis = complete(point)
        local = transpose(basis) @ tangent
        moved, _ = retract_at_identity(to_cloud(stacked(local)))
        return basis @ from_cloud(moved).reshape(local.shape)

    def retract_polar(self, point: Array, tangent: Array) -> Array:
        return self.project(point + tangent)

    def exp(self, point: Array, tangent: Array) -> Array:
        basis = complete(point)
        return basis @ exp_at_identity(transpose(basis) @ tangent)

    def log(self, point: Array, other: Array) -> Array:
        basis = complete(point)
        local, converged = self._local_log(basis, other)
        if not converged.all():
            raise ConvergenceError(
                f"the logarithm on V{self.shape} did not converge for {np.sum(~converged)} of "
                f"{converged.size} pairs: they are too far apart"
            )
        return basis @ local

    def error(self, truth: Array, estimate: Array) -> tuple[Array, Mask]:
        """‖Log_truth(estimate)‖²_F, and the mask of pairs where the logarithm did not converge.

        For those, the last iterate stands in for the logarithm.
        """
        local, converged = self._local_log(complete(truth), estimate)
        return squared_norm(local), ~converged

    def orthographic_mean(self, points: Array, weights: Array) -> Array:
        """The point at which the weighted liftings of points (..., count, k, m) sum to zero.

        Lifting is linear, so this is the polar factor of the weighted sum.
        """
        return self.project(np.einsum("...n,...nij->...ij", weights, points))

    def karcher_mean(self, points: Array, weights: Array) -> Array:
        """The point at which the weighted logarithms of points (..., count, k, m) sum to zero."""
        weights = weights / weights.sum(axis=-1, keepdims=True)
        mean = self.orthographic_mean(points, weights)
        for _ in range(500):
            step = np.einsum("...n,...nij->...ij", weights, self.log(mean[..., None, :, :], points))
            mean = self.exp(mean, step)
            if np.abs(step).max() < 1e-10:
                return mean
        raise ConvergenceError("the Karcher mean did not converge: the points are too spread out")

    def chart(self, anchor: Array) -> "Chart":
        """Tangent coordinates around anchors (runs, k, m)."""
        return Chart(self, complete(anchor))

    @cached_property
    def _directions_at_identity(self) -> Array:
        """The tangent at [I; 0] for each coordinate, (dimension, k, m)."""
        directions = np.zeros((self.dimension, self.k, self.m))
        rows, columns = np.tril_indices(self.k, -1, self.m)
        for direction, i, j in zip(directions, rows, columns, strict=True):
            direction[i, j] = 1.0
            if i < self.m:
                direction[j, i] = -1.0
        return directions

    def _local_log(self, basis: Array, other: Array) -> tuple[Array, Mask]:
        local = transpose(basis) @ other
        tangents, converged = log_at_identity(stacked(local))
        return tangents.reshape(local.shape), converged.reshape(local.shape[:-2])


@dataclass(frozen=True)
class Chart:
    """Coordinates (runs, dimension) of the tangent spaces at one anchor for each run."""

    manifold: Stiefel
    basis: Array
    """[M M⊥] for each anchor M, (runs, k, k)."""

    @cached_property
    def directions(self) -> Array:
        """The flattened tangent for each coordinate, (runs, dimension, k·m)."""
        directions = self.basis[:, None] @ self.manifold._directions_at_identity
        return directions.reshape(*directions.shape[:2], -1)

    @cached_property
    def reader(self) -> Array:
        """The map (runs, dimension, k·m) from a flattened matrix to its lifting's coordinates."""
        return self.directions / squared_norm(self.manifold._directions_at_identity)[:, None]

    def coordinates(self, matrix: Array) -> Array:
        """Coordinates of tangents (runs, k, m), or of the liftings of points."""
        return np.einsum("rdi,ri->rd", self.reader, matrix.reshape(len(matrix), -1))

    def tangent(self, coordinates: Array) -> Array:
        flat = np.einsum("rd,rdi->ri", coordinates, self.directions)
        return flat.reshape(-1, *self.manifold.shape)

    def lift_cloud(self, cloud: Cloud) -> Array:
        """Coordinates (runs, dimension, count) of each particle's lifting."""
        return clouds.transform(self.reader, clouds.flatten(cloud))

    def retract_cloud(self, coordinates: Array) -> tuple[Cloud, Mask]:
        """Undo `lift_cloud`. The mask marks the particles that needed the polar retraction."""
        runs, _, count = coordinates.shape
        k, m = self.manifold.shape
        rows, columns = np.tril_indices(k, -1, m)
        skew = rows < m
        local = np.zeros((runs, k, m, count))
        local[:, rows, columns] = coordinates
        local[:, columns[skew], rows[skew]] = -coordinates[:, skew]
        moved, too_long = retract_at_identity(local)
        return clouds.multiply_left(self.basis, moved), too_long
