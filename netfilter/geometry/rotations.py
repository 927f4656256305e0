"""The exponential and the logarithm of batches of rotations, real or unitary."""

import math

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, broadcast, hermitian_part, stacked
from netfilter.compiled import scalar
from netfilter.geometry.frames import attitude_basis


def exp_skew(generators: Array) -> Array:
    """Take the exponential of skew-Hermitian matrices (..., n, n)."""
    angles, vectors = np.linalg.eigh(1j * generators)
    rotations = (vectors * np.exp(-1j * angles)[..., None, :]) @ adjoint(vectors)
    return rotations if np.iscomplexobj(generators) else rotations.real


def log_rotation(rotations: Array) -> Array:
    """Take a skew-Hermitian logarithm of rotations (count, n, n), with angles up to π."""
    # On each invariant plane the symmetric part is cos θ and the skew part has size sin θ.
    even = hermitian_part(rotations)
    cosines, vectors = np.linalg.eigh(even)
    near_half_turn = cosines[:, 0] < -0.999
    angles = np.arccos(np.clip(cosines, -0.999, 1))
    stretch = (vectors / np.sinc(angles / np.pi)[:, None, :]) @ adjoint(vectors)
    generators = (rotations - even) @ stretch
    for index in np.flatnonzero(near_half_turn):
        generators[index] = _log_by_schur(rotations[index])
    return (generators - adjoint(generators)) / 2


def _log_by_schur(rotation: Array) -> Array:
    """Take the logarithm in a way that is slow, but accurate where sin θ vanishes at θ = π."""
    from scipy.linalg import schur

    blocks, vectors = schur(rotation)
    if np.iscomplexobj(rotation):
        return vectors * (1j * np.angle(np.diag(blocks))) @ adjoint(vectors)
    generator = np.zeros_like(rotation)
    in_a_block = np.zeros(len(rotation), dtype=bool)
    for i in np.flatnonzero(np.diag(blocks, -1)):
        generator[i + 1, i] = math.atan2(blocks[i + 1, i], blocks[i, i])
        in_a_block[i : i + 2] = True
    reversed_axes = np.flatnonzero(~in_a_block & (np.diag(blocks) < 0))
    generator[reversed_axes[1::2], reversed_axes[::2]] = math.pi
    return vectors @ (generator - generator.T) @ vectors.T


def log_of_attitudes(points: Array, others: Array) -> Array:
    """Take the logarithm on V(3, 2), which is that of the rotation between the frames."""
    points, others = broadcast(points, others)
    tangents = np.empty(points.shape)
    starts, ends = (stacked(frames)[..., None] for frames in (points, others))
    _log_of_attitudes(starts, ends, np.empty((3, 3)), stacked(tangents))
    return tangents


@scalar
def _log_of_attitudes(points: Cloud, others: Cloud, r: Array, tangents: Array) -> None:
    """Go through the quaternion (w, x, y, z), scaled by its largest component for accuracy."""
    for n in range(len(points)):
        start, end = attitude_basis(points[n], 0), attitude_basis(others[n], 0)
        for i in range(3):
            for j in range(3):
                a, b = start[i], end[j]
                r[i, j] = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
        wx, wy, wz = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]
        xy, xz, yz = r[0, 1] + r[1, 0], r[0, 2] + r[2, 0], r[1, 2] + r[2, 1]
        trace = r[0, 0] + r[1, 1] + r[2, 2]
        largest = max(trace, r[0, 0], r[1, 1], r[2, 2])
        square = 1.0 + 2.0 * largest - trace
        if largest == trace:
            w, x, y, z = square, wx, wy, wz
        elif largest == r[0, 0]:
            w, x, y, z = wx, square, xy, xz
        elif largest == r[1, 1]:
            w, x, y, z = wy, xy, square, yz
        else:
            w, x, y, z = wz, xz, yz, square
        length = math.sqrt(x * x + y * y + z * z)
        scale = math.copysign(2.0 * math.atan2(length, abs(w)) / (length + 1e-300), w)
        for i in range(3):
            tangents[n, i, 0] = scale * (z * start[1][i] - y * start[2][i])
            tangents[n, i, 1] = scale * (x * start[2][i] - z * start[0][i])
