"""Real coordinates on the tangent spaces of a manifold."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, for_kernel, squared_norm
from netfilter.compiled import algebra, scalar, unrolled
from netfilter.geometry import clouds
from netfilter.geometry.matrices import multiply

if TYPE_CHECKING:
    from netfilter.geometry.manifold import Manifold


@dataclass(frozen=True)
class Axes:
    """Tangents [A; B] at the origin. Each has one unit entry, mirrored to keep A skew-Hermitian."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    units: Array

    @classmethod
    def of(cls, manifold: "Manifold", turning: bool) -> "Axes":
        """With `turning`, the block A is free too."""
        k, m = manifold.shape
        units = [1.0, 1j] if manifold.complex else [1.0]
        first_row = [j + 1 if turning else m for j in range(m)]
        entries = [
            (i, j, u) for i in range(k) for j in range(m) if i >= first_row[j] for u in units
        ]
        if turning and manifold.complex:
            entries += [(j, j, 2**0.5 * 1j) for j in range(m)]
        return cls(manifold.shape, *map(np.array, zip(*entries, strict=True)))

    @cached_property
    def tangents(self) -> Array:
        """(dimension, k, m)."""
        tangents = np.zeros((len(self.rows), *self.shape), self.units.dtype)
        for tangent, i, j, unit in zip(tangents, self.rows, self.columns, self.units, strict=True):
            tangent[i, j] = unit
            if j < i < self.shape[1]:
                tangent[j, i] = -np.conj(unit)
        return tangents

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The axis, row and column of each nonzero entry of the tangents, and its value."""
        return np.argwhere(self.tangents).copy(), self.tangents[self.tangents != 0]

    @cached_property
    def dual_entries(self) -> tuple[Array, Array]:
        """Of the matrices whose inner products with a tangent are its coordinates."""
        places, values = self.entries
        return places, values / squared_norm(self.tangents)[places[:, 0]]

    def read(self, tangents: Cloud) -> Array:
        """Coordinates (runs, dimension, count)."""
        entries = tangents[:, self.rows, self.columns]
        return (entries * (1 / self.units)[:, None]).real if np.iscomplexobj(entries) else entries

    def write(self, coordinates: Array) -> Cloud:
        runs, _, count = coordinates.shape
        tangents = np.zeros((runs, *self.shape, count), self.units.dtype)
        _write(*self.entries, for_kernel(coordinates), tangents)
        return tangents


@dataclass(frozen=True)
class Chart:
    """Real coordinates around one anchor for each run, orthonormal in the canonical metric."""

    manifold: "Manifold"
    basis: Array
    """[M M⊥] for each anchor M, (runs, k, k)."""

    @property
    def anchor(self) -> Array:
        return self.basis[..., : self.manifold.m]

    @cached_property
    def directions(self) -> Cloud:
        """The tangent for each coordinate, (runs, k, m, dimension)."""
        manifold = self.manifold
        shape = len(self.basis), *manifold.shape, manifold.dimension
        directions = np.zeros(shape, self.basis.dtype)
        _turn_axes(for_kernel(self.basis), *manifold.axes.entries, directions)
        return directions

    def tangent(self, coordinates: Array) -> Array:
        """The tangents (runs, k, m) with these coordinates (runs, dimension)."""
        return multiply(self.basis, self.manifold.axes.write(coordinates[..., None])[..., 0])

    def tangent_coordinates(self, matrices: Cloud) -> Array:
        """Coordinates (runs, dimension, count) of the tangent parts of any matrices."""
        manifold, matrices = self.manifold, for_kernel(matrices)
        coordinates = np.empty((len(matrices), manifold.dimension, matrices.shape[-1]))
        basis, rows = for_kernel(self.basis), unrolled(manifold.k)
        _project(basis, *manifold.axes.dual_entries, matrices, rows, coordinates)
        return coordinates

    def coordinates(self, point: Array) -> Array:
        """(runs, dimension), for one point in each run."""
        return self.lift_cloud(point[..., None])[..., 0]

    def point(self, coordinates: Array) -> Array:
        return self.retract_cloud(coordinates[..., None])[0][..., 0]

    def lift_cloud(self, cloud: Cloud) -> Array:
        """Coordinates (runs, dimension, count) of each particle."""
        return self.tangent_coordinates(self.manifold.flattened(self.anchor, cloud))

    def retract_cloud(self, coordinates: Array) -> tuple[Cloud, Mask]:
        """Undo `lift_cloud`. The mask marks the particles that needed a fallback."""
        moved, fell_back = self.manifold.unflatten_at_origin(self.manifold.axes.write(coordinates))
        return clouds.multiply_left(self.basis, moved), fell_back

    def jacobian(self, other: "Chart") -> Array:
        """How these coordinates change with those of a nearby chart, (runs, d, d)."""
        directions = other.directions
        if (turn := self.manifold.align(self.anchor, other.anchor)) is not None:
            directions = clouds.multiply_right(directions, turn)
        return self.tangent_coordinates(directions)


@algebra
def _write(places: Array, values: Array, coordinates: Array, tangents: Cloud) -> None:
    runs, _, _, count = tangents.shape
    for run in range(runs):
        for entry in range(len(values)):
            source = coordinates[run, places[entry, 0]]
            target, value = tangents[run, places[entry, 1], places[entry, 2]], values[entry]
            for n in range(count):
                target[n] += value * source[n]


@scalar
def _turn_axes(bases: Array, places: Array, values: Array, directions: Cloud) -> None:
    for entry in range(len(values)):
        axis, i, j = places[entry, 0], places[entry, 1], places[entry, 2]
        for run in range(len(bases)):
            for row in range(bases.shape[1]):
                directions[run, row, j, axis] += bases[run, row, i] * values[entry]


@algebra
def _project(
    bases: Array,
    places: Array,
    values: Array,
    matrices: Cloud,
    rows: tuple[int, ...],
    coordinates: Array,
) -> None:
    runs, _, count = coordinates.shape
    for run in range(runs):
        for entry in range(len(values)):
            axis, i, j = places[entry, 0], places[entry, 1], places[entry, 2]
            target, is_first = coordinates[run, axis], entry == 0 or places[entry - 1, 0] != axis
            for n in range(count):
                overlap = 0.0
                for row in range(len(rows)):
                    overlap += bases[run, row, i].conjugate() * matrices[run, row, j, n]
                part = (values[entry].conjugate() * overlap).real
                target[n] = part if is_first else target[n] + part
