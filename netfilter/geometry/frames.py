"""Completing an orthonormal frame S to a basis [S S⊥]."""

import math

import numpy as np

from netfilter.arrays import Array, Cloud, stacked
from netfilter.compiled import helper, inline, kernel, routine, scalar, unfused
from netfilter.geometry.matrices import unfused_square

Triple = tuple[float, float, float]


def from_own_basis(frames: Cloud, local: Cloud) -> Cloud:
    """Overwrite each Z in `local` with [S S⊥] Z, for its frame S in `frames`, and return it.

    The basis is orthonormalized afresh, so rounding errors do not pile up along a walk.
    """
    _, k, m, count = frames.shape
    if (k, m) == (3, 2) and not np.iscomplexobj(frames):
        _cross_into_basis(frames, local)
    else:
        scratch = np.empty(count, frames.dtype)
        _reflect_into_basis(
            frames, local, np.empty(frames.shape[1:], frames.dtype), scratch, np.empty(count)
        )
    return local


def complete(frames: Array) -> Array:
    """Complete frames S (..., k, m) to [S S⊥]. The same bits always give the same S⊥."""
    flat = stacked(frames)
    count, k, m = flat.shape
    bases = np.empty((count, k, k), flat.dtype)
    _complete(flat, np.empty((k, m), flat.dtype), bases)
    return bases if frames.ndim == 3 else bases.reshape(*frames.shape[:-1], k)


@routine
def complete_one(frame: Array, mirrors: Array, basis: Array) -> None:
    """Write the basis that `from_own_basis` takes for one frame. `mirrors` (k, m) is scratch."""
    k, m = frame.shape
    for i in range(k):
        for j in range(m):
            basis[i, j] = mirrors[i, j] = frame[i, j]
        for j in range(m, k):
            basis[i, j] = 1.0 if i == j else 0.0
    if k == 3 and m == 2 and frame.itemsize == 8:
        for i, p, q in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            basis[i, 2] = frame[p, 0] * frame[q, 1] - frame[q, 0] * frame[p, 1]
        return
    for j in range(m):
        size, squares = math.sqrt(unfused_square(mirrors[j, j])), 0.0
        mirrors[j, j] += mirrors[j, j] * (1.0 / size) if size > 1e-150 else 1.0
        for i in range(j, k):
            squares += unfused_square(mirrors[i, j])
        for i in range(j, k):
            mirrors[i, j] *= 1.0 / math.sqrt(squares)
        _reflect_one(mirrors, j, mirrors, j + 1)
    for j in range(m - 1, -1, -1):
        _reflect_one(mirrors, j, basis, m)


@routine
def _reflect_one(mirrors: Array, j: int, target: Array, first_column: int) -> None:
    for column in range(first_column, target.shape[1]):
        overlap = 0.0
        for i in range(j, len(target)):
            overlap += mirrors[i, j].conjugate() * target[i, column]
        for i in range(j, len(target)):
            target[i, column] -= 2.0 * overlap * mirrors[i, j]


@scalar
def _complete(frames: Array, mirrors: Array, bases: Array) -> None:
    for n in range(len(frames)):
        complete_one(frames[n], mirrors, bases[n])


@inline
def attitude_basis(frames: Array, n: int) -> tuple[Triple, Triple, Triple]:
    """Give the columns of [S S⊥] for one of the frames (3, 2, count).

    One Newton step of Gram-Schmidt is enough to remove an error near rounding.
    """
    ax, ay, az = frames[0, 0, n], frames[1, 0, n], frames[2, 0, n]
    bx, by, bz = frames[0, 1, n], frames[1, 1, n], frames[2, 1, n]
    shrink_a = 1.5 - 0.5 * (ax * ax + ay * ay + az * az)
    shrink_b = 1.5 - 0.5 * (bx * bx + by * by + bz * bz)
    overlap = ax * bx + ay * by + az * bz
    ax, ay, az = shrink_a * ax, shrink_a * ay, shrink_a * az
    bx, by = shrink_b * bx - overlap * ax, shrink_b * by - overlap * ay
    bz = shrink_b * bz - overlap * az
    return (ax, ay, az), (bx, by, bz), (ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@kernel
def _cross_into_basis(frames: Cloud, local: Cloud) -> None:
    runs, _, columns, count = local.shape
    for run in range(runs):
        s, z = frames[run], local[run]
        for j in range(columns):
            for n in range(count):
                (a, b, c), p, q, r = attitude_basis(s, n), z[0, j, n], z[1, j, n], z[2, j, n]
                z[0, j, n] = p * a[0] + q * b[0] + r * c[0]
                z[1, j, n] = p * a[1] + q * b[1] + r * c[1]
                z[2, j, n] = p * a[2] + q * b[2] + r * c[2]


@unfused
def _reflect_into_basis(
    frames: Cloud, local: Cloud, mirrors: Array, scratch: Array, scales: Array
) -> None:
    runs, k, m, count = frames.shape
    for run in range(runs):
        for i in range(k):
            for j in range(m):
                for n in range(count):
                    mirrors[i, j, n] = frames[run, i, j, n]
        target = local[run]
        for j in range(m):
            # Column j becomes the unit normal of the mirror that sends it onto the axis of e_j.
            for n in range(count):
                size = math.sqrt(unfused_square(mirrors[j, j, n]))
                phase = mirrors[j, j, n] * (1.0 / size) if size > 1e-150 else 1.0
                mirrors[j, j, n] += phase
                scratch[n] = -phase
                scales[n] = 0.0
            for column in range(target.shape[1]):
                for n in range(count):
                    target[j, column, n] *= scratch[n]
            for i in range(j, k):
                for n in range(count):
                    scales[n] += unfused_square(mirrors[i, j, n])
            for n in range(count):
                scales[n] = 1.0 / math.sqrt(scales[n])
            for i in range(j, k):
                for n in range(count):
                    mirrors[i, j, n] *= scales[n]
            _reflect(mirrors, j, mirrors, j + 1, scratch)
        for j in range(m - 1, -1, -1):
            _reflect(mirrors, j, target, 0, scratch)


@helper
def _reflect(mirrors: Array, j: int, target: Array, first_column: int, scratch: Array) -> None:
    k, columns, count = target.shape
    for column in range(first_column, columns):
        for n in range(count):
            scratch[n] = 0.0
        for i in range(j, k):
            for n in range(count):
                scratch[n] += mirrors[i, j, n].conjugate() * target[i, column, n]
        for i in range(j, k):
            for n in range(count):
                target[i, column, n] -= 2.0 * scratch[n] * mirrors[i, j, n]
