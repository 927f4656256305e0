"""Geodesics of the Stiefel manifold under the canonical metric, starting at the frame [I; 0].

The geodesic with velocity [A; B] is the first m columns of expm([[A, −Bᴴ], [B, 0]]) (Edelman,
Arias and Smith, "The geometry of algorithms with orthogonality constraints").
"""

import numpy as np

from netfilter.arrays import Array, Mask, adjoint, squared_norm
from netfilter.geometry.frames import complete
from netfilter.geometry.matrices import thin_svd
from netfilter.geometry.rotations import exp_skew, log_rotation
from netfilter.geometry.stiefel_near_log import near_logarithms

_ITERATIONS = 200
_TOLERANCE = 1e-11


def exp_at_identity(tangents: Array) -> Array:
    k, m = tangents.shape[-2:]
    generators = np.zeros((*tangents.shape[:-1], k), tangents.dtype)
    generators[..., :m, m:] = -adjoint(tangents[..., m:, :])
    generators[..., :m] = tangents
    return exp_skew(generators)[..., :m]


def log_at_identity(points: Array) -> tuple[Array, Mask]:
    """Velocities (count, k, m) that reach the points, and which of them converged."""
    _, k, m = points.shape
    if k > 2 * m:
        span, sizes, right = thin_svd(points[:, m:])
        reduced = np.concatenate([points[:, :m], sizes[..., None] * adjoint(right)], axis=1)
        tangents, converged = log_at_identity(reduced)
        return np.concatenate([tangents[:, :m], span @ tangents[:, m:]], axis=1), converged
    tangents, converged = near_logarithms(points, _TOLERANCE)
    if (far := ~converged).any():
        tangents[far], converged[far] = log_by_factorizations(points[far])
    return tangents, converged


def log_by_factorizations(points: Array) -> tuple[Array, Mask]:
    """`log_at_identity` at any distance.

    Zimmermann and Hüper, "Computing the Riemannian logarithm on the Stiefel manifold: metrics,
    methods and performance": complete the point to a rotation, and turn the added columns until
    the lower right block of its logarithm vanishes.
    """
    count, _, m = points.shape
    rotations = _nearest_rotations(points)
    tangents = np.empty_like(points)
    active = np.arange(count)
    for _ in range(_ITERATIONS):
        generators = log_rotation(rotations)
        tangents[active] = generators[..., :m]
        unsettled = squared_norm(generators[:, m:, m:]) > _TOLERANCE**2
        active, rotations = active[unsettled], rotations[unsettled]
        if not len(active):
            break
        rotations[..., m:] = rotations[..., m:] @ _correction(generators[unsettled], m)
    converged = np.ones(count, dtype=np.bool_)
    converged[active] = False
    return tangents, converged


def _nearest_rotations(points: Array) -> Array:
    """Of the rotations that begin with each point's columns, the one nearest to the identity."""
    m, rotations = points.shape[-1], complete(points)
    left, _, right = np.linalg.svd(rotations[:, m:, m:])
    rotations[..., m:] = rotations[..., m:] @ adjoint(right)
    if not np.iscomplexobj(points):  # a reflection has no real logarithm
        left[..., -1] *= np.sign(np.linalg.det(rotations) * np.linalg.det(left))[:, None]
    rotations[..., m:] = rotations[..., m:] @ adjoint(left)
    return rotations


def _correction(generators: Array, m: int) -> Array:
    """The turn Γ that cancels the block C to second order: SΓ + ΓS = C, S = BBᴴ/12 − I/2."""
    across, excess = generators[:, m:, :m], generators[:, m:, m:]
    squares, vectors = np.linalg.eigh(across @ adjoint(across))
    # The expansion fails for far pairs. The cap keeps their step a descent step.
    slopes = np.minimum(squares / 12 - 0.5, -0.27)
    half_turn = adjoint(vectors) @ excess @ vectors / (slopes[:, None] + slopes[..., None]) / 2
    half_turn = vectors @ half_turn @ adjoint(vectors)
    identity = np.eye(half_turn.shape[-1])
    return np.linalg.solve(identity - half_turn, identity + half_turn)
