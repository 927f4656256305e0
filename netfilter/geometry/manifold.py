"""What the Stiefel and Grassmann manifolds share, over the reals or the complex numbers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, adjoint, from_cloud, squared_norm, to_cloud
from netfilter.geometry import clouds
from netfilter.geometry.frames import complete
from netfilter.geometry.matrices import polar_factor


class ConvergenceError(ArithmeticError):
    """An iteration on the manifold did not settle, because its points lie too far apart."""


@dataclass(frozen=True)
class Manifold(ABC):
    """Points are k × m frames. Points and tangents are arrays (..., k, m) that broadcast."""

    k: int
    m: int
    complex: bool = False

    def __post_init__(self) -> None:
        if not self.k > self.m >= 1:
            raise ValueError(f"a frame needs k > m ≥ 1, got k = {self.k} and m = {self.m}")

    @property
    def shape(self) -> tuple[int, int]:
        return self.k, self.m

    @property
    def dtype(self) -> type:
        return np.complex128 if self.complex else np.float64

    @property
    def field_size(self) -> int:
        """The reals in one entry."""
        return 2 if self.complex else 1

    @property
    def dimension(self) -> int:
        return len(self.axes.rows)

    @property
    def origin(self) -> Array:
        return np.eye(self.k, self.m, dtype=self.dtype)

    @property
    @abstractmethod
    def axes(self) -> "Axes":
        """An orthonormal basis of the tangent space at the origin."""

    @abstractmethod
    def lift(self, point: Array, other: Array) -> Array:
        """A cheap stand-in for `log`, which `retract` undoes."""

    @abstractmethod
    def retract(self, point: Array, tangent: Array) -> Array:
        """A cheap stand-in for `exp`."""

    @abstractmethod
    def exp(self, point: Array, tangent: Array) -> Array: ...

    @abstractmethod
    def log(self, point: Array, other: Array) -> Array:
        """Raises `ConvergenceError` for pairs that it cannot join."""

    @abstractmethod
    def log_or_stand_in(self, point: Array, other: Array) -> tuple[Array, Mask]:
        """The logarithm, and the mask of pairs for which its last iterate stands in."""

    @abstractmethod
    def cloud_mean(self, cloud: Cloud, weights: Array) -> Array:
        """The closed-form mean (runs, k, m): the point nearest to the average in ambient space."""

    @abstractmethod
    def cloud_variance(self, cloud: Cloud) -> Array:
        """About the variance (runs,) of one coordinate of equally weighted particles."""

    @abstractmethod
    def embed(self, points: Array) -> Array:
        """Real vectors (n, size) that depend only on the points (n, k, m), not on their frames."""

    def align(self, point: Array, other: Array) -> Array | None:
        """The m × m turn Q for which `other` Q is the same point, and nearest to `point`.

        None where every turn gives another point.
        """
        return None

    @abstractmethod
    def flatten_at_origin(self, cloud: Cloud) -> Cloud:
        """The tangents that charts give to these points."""

    @abstractmethod
    def unflatten_at_origin(self, tangents: Cloud) -> tuple[Cloud, Mask]:
        """Undo `flatten_at_origin`. The mask marks the tangents that needed a fallback."""

    def gaussian(self, rng: np.random.Generator, *batch: int) -> Array:
        """Matrices whose real and imaginary parts are standard normal."""
        return rng.standard_normal((*batch, self.k, self.m * self.field_size)).view(self.dtype)

    def project(self, matrix: Array) -> Array:
        """The nearest frame to any k × m matrix: its polar factor."""
        return polar_factor(matrix)

    def random_point(self, rng: np.random.Generator, *batch: int) -> Array:
        """Uniform draws. The polar factor of a Gaussian matrix needs no sign fix, unlike QR."""
        return self.project(self.gaussian(rng, *batch))

    def error(self, truth: Array, estimate: Array) -> tuple[Array, Mask]:
        """‖Log_truth(estimate)‖²_F, and the mask of pairs that needed a stand-in."""
        tangent, stood_in = self.log_or_stand_in(truth, estimate)
        return squared_norm(tangent), stood_in

    def squared_distance(self, point: Array, other: Array) -> Array:
        """In the canonical metric, which counts turning a frame within its span by half."""
        tangent, _ = self.log_or_stand_in(point, other)
        return squared_norm(tangent) - squared_norm(adjoint(point) @ tangent) / 2

    def squared_chord(self, point: Array, other: Array) -> Array:
        """A cheap distance, near the error for close points (n, k, m)."""
        return np.sum((self.embed(point) - self.embed(other)) ** 2, axis=1)

    def orthographic_mean(self, points: Array, weights: Array) -> Array:
        """`cloud_mean` for points (..., count, k, m) and weights (..., count)."""
        mean = self.cloud_mean(to_cloud(points), weights.reshape(-1, weights.shape[-1]))
        return mean.reshape(*weights.shape[:-1], self.k, self.m)

    def karcher_mean(self, points: Array, weights: Array) -> Array:
        """The point at which the weighted logarithms of points (..., count, k, m) sum to zero."""
        mean, settled = self.karcher_iteration(points, weights, 500, 1e-10)
        if not settled:
            raise ConvergenceError(
                "the Karcher mean did not converge: the points are too far apart"
            )
        return mean

    def karcher_iteration(
        self, points: Array, weights: Array, steps: int, tolerance: float
    ) -> tuple[Array, bool]:
        """The last iterate, and whether it had settled."""
        shape = (*weights.shape[:-1], self.k, self.m)
        points = points.reshape(-1, *points.shape[-3:])
        weights = (weights / weights.sum(axis=-1, keepdims=True)).reshape(len(points), -1)
        means = self.orthographic_mean(points, weights)
        active = np.arange(len(points))
        for _ in range(steps):
            # Weights too small to move the mean are not worth a logarithm.
            run, particle = np.nonzero(weights[active] > tolerance / weights.shape[1])
            tangents, _ = self.log_or_stand_in(means[active[run]], points[active[run], particle])
            tangents *= weights[active[run], particle, None, None]
            step = np.add.reduceat(tangents, np.searchsorted(run, np.arange(len(active))))
            means[active] = self.exp(means[active], step)
            active = active[squared_norm(step) > tolerance**2]
            if not len(active):
                break
        return means.reshape(shape), not len(active)

    def chart(self, anchor: Array) -> "Chart":
        """Coordinates around anchors (runs, k, m)."""
        return Chart(self, complete(anchor))


@dataclass(frozen=True)
class Axes:
    """Tangents [A; B] at the origin. Each has one unit entry, mirrored to keep A skew-Hermitian."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    units: Array

    @classmethod
    def of(cls, manifold: Manifold, turning: bool) -> "Axes":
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
    def cloud(self) -> Cloud:
        return to_cloud(self.tangents)

    @cached_property
    def _entries(self) -> list[tuple[int, int, int, complex]]:
        places = np.argwhere(self.tangents).tolist()
        return [(axis, i, j, self.tangents[axis, i, j]) for axis, i, j in places]

    def read(self, tangents: Cloud) -> Array:
        """Coordinates (runs, dimension, count)."""
        entries = tangents[:, self.rows, self.columns]
        return (entries * (1 / self.units)[:, None]).real if np.iscomplexobj(entries) else entries

    def write(self, coordinates: Array) -> Cloud:
        runs, _, count = coordinates.shape
        tangents = np.zeros((runs, *self.shape, count), self.units.dtype)
        for axis, i, j, unit in self._entries:
            tangents[:, i, j] += unit * coordinates[:, axis]
        return tangents


@dataclass(frozen=True)
class Chart:
    """Real coordinates around one anchor for each run, orthonormal in the canonical metric."""

    manifold: Manifold
    basis: Array
    """[M M⊥] for each anchor M, (runs, k, k)."""

    @property
    def anchor(self) -> Array:
        return self.basis[..., : self.manifold.m]

    @cached_property
    def directions(self) -> Array:
        """The tangent for each coordinate, (runs, dimension, k, m)."""
        return from_cloud(self._directions)

    def tangent(self, coordinates: Array) -> Array:
        """The tangents (runs, k, m) with these coordinates (runs, dimension)."""
        return np.einsum("rd,rijd->rij", coordinates, self._directions)

    def tangent_coordinates(self, matrices: Cloud) -> Array:
        """Coordinates (runs, dimension, count) of the tangent parts of any matrices."""
        local = clouds.multiply_left(adjoint(self.basis), matrices)
        top = local[:, : self.manifold.m]
        top[...] = (top - clouds.adjoints(top)) / 2
        return self.manifold.axes.read(local)

    def coordinates(self, point: Array) -> Array:
        """(runs, dimension), for one point in each run."""
        return self.lift_cloud(point[..., None])[..., 0]

    def point(self, coordinates: Array) -> Array:
        return self.retract_cloud(coordinates[..., None])[0][..., 0]

    def lift_cloud(self, cloud: Cloud) -> Array:
        """Coordinates (runs, dimension, count) of each particle."""
        local = clouds.multiply_left(adjoint(self.basis), cloud)
        return self.manifold.axes.read(self.manifold.flatten_at_origin(local))

    def retract_cloud(self, coordinates: Array) -> tuple[Cloud, Mask]:
        """Undo `lift_cloud`. The mask marks the particles that needed a fallback."""
        moved, fell_back = self.manifold.unflatten_at_origin(self.manifold.axes.write(coordinates))
        return clouds.multiply_left(self.basis, moved), fell_back

    def jacobian(self, other: "Chart") -> Array:
        """How these coordinates change with those of a nearby chart, (runs, d, d)."""
        directions = other._directions
        if (turn := self.manifold.align(self.anchor, other.anchor)) is not None:
            directions = clouds.multiply_right(directions, turn)
        return self.tangent_coordinates(directions)

    @cached_property
    def _directions(self) -> Cloud:
        return clouds.multiply_left(self.basis, self.manifold.axes.cloud.repeat(len(self.basis), 0))
