"""The Stiefel manifold V(k, m) of k × m matrices with orthonormal columns."""

from collections.abc import Callable

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, adjoint, stacked
from netfilter.geometry import cayley, clouds
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.frames import complete
from netfilter.geometry.matrices import multiply
from netfilter.geometry.minimal import column_coordinates, from_column_coordinates
from netfilter.geometry.orthographic import retract_at_identity
from netfilter.geometry.rotations import exp_skew, log_of_attitudes
from netfilter.geometry.stiefel_log import log_at_identity
from netfilter.parts import Setting


class Stiefel(FrameManifold):
    """The real or complex k × m matrices with orthonormal columns, for k > m.

    V(k, 1) is the sphere, and V(3, 2) is an attitude. A tangent at M is MA + M⊥B, where A is
    skew-Hermitian. The metric is the canonical one, |A|²/2 + |B|², where pymanopt has |A|² + |B|².

    Geodesics follow Edelman, Arias and Smith, "The geometry of algorithms with orthogonality
    constraints". The logarithm follows Zimmermann and Hüper, "Computing the Riemannian logarithm on
    the Stiefel manifold: metrics, methods and performance". The retraction and the charts are the
    orthographic ones of Kaneko, Fiori and Tanaka, "Empirical arithmetic averaging over the compact
    Stiefel manifold". A tangent that is too long for that retraction takes the polar one.
    """

    provides = {"compiled charts"}

    @staticmethod
    def check(setting: Setting) -> None:
        k, m = setting.state.shape
        setting.require(k > m, f"a frame needs k > m, got {[k, m]}", key="shape")

    @classmethod
    def of(cls, matrices: Array) -> "Stiefel":
        """Give the manifold whose points have the shape and the type of these matrices."""
        return cls(matrices.shape[-2], matrices.shape[-1], np.iscomplexobj(matrices))

    def geodesic_end(self, point: Array, tangent: Array) -> Array:
        """Take the first m columns of [M M⊥] expm([[A, −Bᴴ], [B, 0]])."""
        basis, m = complete(point), self.m
        local = adjoint(basis) @ tangent
        generators = np.zeros((*local.shape[:-1], self.k), local.dtype)
        generators[..., :m], generators[..., :m, m:] = local, -adjoint(local[..., m:, :])
        return basis @ exp_skew(generators)[..., :m]

    def log_or_stand_in(self, point: Array, other: Array) -> tuple[Array, Mask]:
        if self._is_attitude:
            tangents = log_of_attitudes(point, other)
            return tangents, np.zeros(tangents.shape[:-2], np.bool_)
        basis = complete(point)
        local = multiply(adjoint(basis), other)
        tangents, converged = log_at_identity(stacked(local))
        return multiply(basis, tangents.reshape(local.shape)), ~converged.reshape(local.shape[:-2])

    def lift(self, point: Array, other: Array) -> Array:
        return self.tangent_part(point, other)

    def cloud_mean(self, cloud: Cloud, weights: Array) -> Array:
        return clouds.polar_mean(cloud, weights)

    def flattened(self, anchor: Array, cloud: Cloud) -> Cloud:
        return cloud

    def unflatten_at_origin(self, tangents: Cloud) -> tuple[Cloud, Mask]:
        return retract_at_identity(tangents)

    def cayley_frames(self, coordinates: Array) -> tuple[Cloud, Array]:
        if self._is_attitude:
            return cayley.attitudes_at(coordinates)
        return super().cayley_frames(coordinates)

    def minimal_coordinates(self, points: Array, rounded: Callable[[Array], Array]) -> Array:
        return column_coordinates(points, rounded)

    def from_minimal_coordinates(self, coordinates: Array) -> Array:
        return from_column_coordinates(coordinates, self.origin)

    @property
    def _is_attitude(self) -> bool:
        return self.shape == (3, 2) and not self.complex
