"""What the Stiefel and Grassmann manifolds share, over the reals or the complex numbers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, adjoint, squared_norm, to_cloud
from netfilter.geometry.charts import Axes, Chart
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
    def axes(self) -> Axes:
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

    @abstractmethod
    def nearest(self, vectors: Array) -> Array:
        """The points (n, k, m) whose embeddings are nearest to these vectors."""

    def align(self, point: Array, other: Array) -> Array | None:
        """The m × m turn Q for which `other` Q is the same point, and nearest to `point`.

        None where every turn gives another point.
        """
        return None

    @abstractmethod
    def flattened(self, anchor: Array, cloud: Cloud) -> Cloud:
        """Matrices whose tangent parts at the anchors are what charts give to these points."""

    @abstractmethod
    def unflatten_at_origin(self, tangents: Cloud) -> tuple[Cloud, Mask]:
        """The points that a chart there gives these tangents. The mask marks fallbacks."""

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

    def chart(self, anchor: Array) -> Chart:
        """Coordinates around anchors (runs, k, m)."""
        return Chart(self, complete(anchor))
