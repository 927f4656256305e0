"""The Stiefel manifold V(k, m) of k × m matrices with orthonormal columns."""

from functools import cached_property

import numpy as np

from netfilter.arrays import (
    Array,
    Cloud,
    Mask,
    adjoint,
    from_cloud,
    from_reals,
    hermitian_part,
    squared_norm,
    stacked,
    to_cloud,
    to_reals,
)
from netfilter.geometry import clouds
from netfilter.geometry.charts import Axes
from netfilter.geometry.frames import complete
from netfilter.geometry.manifold import ConvergenceError, Manifold
from netfilter.geometry.matrices import multiply
from netfilter.geometry.orthographic import retract_at_identity
from netfilter.geometry.rotations import exp_skew, log_of_attitudes
from netfilter.geometry.stiefel_log import log_at_identity


class Stiefel(Manifold):
    """A tangent at M is MA + M⊥B with A skew-Hermitian. Charts are orthographic."""

    @cached_property
    def axes(self) -> Axes:
        return Axes.of(self, turning=True)

    def lift(self, point: Array, other: Array) -> Array:
        """The orthographic lifting of `other`: its projection on the tangent space at `point`."""
        return other - point @ hermitian_part(adjoint(point) @ other)

    def retract(self, point: Array, tangent: Array) -> Array:
        """The orthographic retraction; the polar one where that has no value."""
        basis = complete(point)
        local = adjoint(basis) @ tangent
        moved, _ = retract_at_identity(to_cloud(stacked(local)))
        return basis @ from_cloud(moved).reshape(local.shape)

    def retract_polar(self, point: Array, tangent: Array) -> Array:
        return self.project(point + tangent)

    def exp(self, point: Array, tangent: Array) -> Array:
        """The first m columns of expm([[A, −Bᴴ], [B, 0]]).

        Edelman, Arias and Smith, "The geometry of algorithms with orthogonality constraints".
        """
        basis, m = complete(point), self.m
        local = adjoint(basis) @ tangent
        generators = np.zeros((*local.shape[:-1], self.k), local.dtype)
        generators[..., :m], generators[..., :m, m:] = local, -adjoint(local[..., m:, :])
        return basis @ exp_skew(generators)[..., :m]

    def log(self, point: Array, other: Array) -> Array:
        tangent, stood_in = self.log_or_stand_in(point, other)
        if stood_in.any():
            raise ConvergenceError(
                f"the logarithm on V{self.shape} did not converge for {stood_in.sum()} of "
                f"{stood_in.size} pairs: they are too far apart"
            )
        return tangent

    def log_or_stand_in(self, point: Array, other: Array) -> tuple[Array, Mask]:
        if self.shape == (3, 2) and not self.complex:
            tangents = log_of_attitudes(point, other)
            return tangents, np.zeros(tangents.shape[:-2], np.bool_)
        basis = complete(point)
        local = multiply(adjoint(basis), other)
        tangents, converged = log_at_identity(stacked(local))
        return multiply(basis, tangents.reshape(local.shape)), ~converged.reshape(local.shape[:-2])

    def cloud_mean(self, cloud: Cloud, weights: Array) -> Array:
        """Lifting is linear, so the weighted liftings sum to zero at this polar factor."""
        return self.project(clouds.weighted_sum(cloud, weights))

    def cloud_variance(self, cloud: Cloud) -> Array:
        equal = np.full(cloud.shape[::3], 1 / cloud.shape[-1])
        shortfall = self.m - squared_norm(clouds.weighted_sum(cloud, equal))
        return np.maximum(shortfall, 0) / self.dimension

    def embed(self, points: Array) -> Array:
        return to_reals(points)

    def nearest(self, vectors: Array) -> Array:
        return self.project(from_reals(vectors, self.shape, self.dtype))

    def flattened(self, anchor: Array, cloud: Cloud) -> Cloud:
        return cloud

    def unflatten_at_origin(self, tangents: Cloud) -> tuple[Cloud, Mask]:
        return retract_at_identity(tangents)
