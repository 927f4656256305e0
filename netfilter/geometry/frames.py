"""Orthonormal frames: completing them to a basis, and finding the one nearest to a matrix."""

import math

import numpy as np

from netfilter.arrays import Array, Cloud, stacked, transpose
from netfilter.compiled import kernel

_JACOBI_SWEEPS = 30


def from_own_basis(frames: Cloud, local: Cloud) -> Cloud:
    """Overwrite each Z in `local` with [S S⊥] Z, for its frame S in `frames`, and return it.

    The basis is orthonormalized afresh, so rounding errors do not pile up along a walk.
    """
    _, k, m, count = frames.shape
    if (k, m) == (3, 2):
        _cross_into_basis(frames, local)
    else:
        _reflect_into_basis(frames, local, np.empty((k, m, count)), np.empty((2, count)))
    return local


def complete(frames: Array) -> Array:
    """[S S⊥], (..., k, k), for frames (..., k, m). The same bits always give the same S⊥."""
    k, m = frames.shape[-2:]
    flat = stacked(frames)
    identities = np.repeat(np.eye(k)[None, :, :, None], len(flat), axis=-1)
    bases = from_own_basis(np.moveaxis(flat, 0, -1)[None].copy(), identities)
    bases = np.moveaxis(bases[0], -1, 0).copy()
    bases[..., :m] = flat
    return bases.reshape(*frames.shape[:-1], k)


def thin_svd(matrices: Array) -> tuple[Array, Array, Array]:
    """U (..., k, m), descending s (..., m) and V (..., m, m) with matrices = U diag(s) Vᵀ.

    One-sided Jacobi: at these sizes, LAPACK's overhead for a call exceeds the work.
    """
    flat = stacked(matrices)
    count, _, m = flat.shape
    left, values, right = flat.copy(), np.empty((count, m)), np.tile(np.eye(m), (count, 1, 1))
    _jacobi_svd(left, values, right)
    deficient = ~(values[:, -1] > 1e-12 * values[:, 0])
    if deficient.any():
        u, s, vt = np.linalg.svd(flat[deficient], full_matrices=False)
        left[deficient], values[deficient], right[deficient] = u, s, transpose(vt)
    batch = matrices.shape[:-2]
    return left.reshape(matrices.shape), values.reshape(*batch, m), right.reshape(*batch, m, m)


def polar_factor(matrices: Array) -> Array:
    """The frame nearest to each matrix (..., k, m) in the Frobenius norm."""
    left, _, right = thin_svd(matrices)
    return left @ transpose(right)


@kernel
def _cross_into_basis(frames: Cloud, local: Cloud) -> None:
    runs, _, columns, count = local.shape
    for run in range(runs):
        s, z = frames[run], local[run]
        for j in range(columns):
            for n in range(count):
                ax, ay, az = s[0, 0, n], s[1, 0, n], s[2, 0, n]
                bx, by, bz = s[0, 1, n], s[1, 1, n], s[2, 1, n]
                # One Newton step of Gram-Schmidt, which is enough for an error near rounding.
                shrink_a = 1.5 - 0.5 * (ax * ax + ay * ay + az * az)
                shrink_b = 1.5 - 0.5 * (bx * bx + by * by + bz * bz)
                overlap = ax * bx + ay * by + az * bz
                p = shrink_a * z[0, j, n] - overlap * z[1, j, n]
                q, r = shrink_b * z[1, j, n], shrink_a * shrink_b * z[2, j, n]
                z[0, j, n] = p * ax + q * bx + r * (ay * bz - az * by)
                z[1, j, n] = p * ay + q * by + r * (az * bx - ax * bz)
                z[2, j, n] = p * az + q * bz + r * (ax * by - ay * bx)


@kernel
def _reflect_into_basis(frames: Cloud, local: Cloud, mirrors: Array, scratch: Array) -> None:
    runs, k, m, count = frames.shape
    for run in range(runs):
        for i in range(k):
            for j in range(m):
                for n in range(count):
                    mirrors[i, j, n] = frames[run, i, j, n]
        target = local[run]
        for j in range(m):
            # Column j becomes the unit normal of the mirror that sends it to ∓e_j.
            for n in range(count):
                sign = math.copysign(1.0, mirrors[j, j, n])
                mirrors[j, j, n] += sign
                scratch[0, n] = -sign
                scratch[1, n] = 0.0
            for column in range(target.shape[1]):
                for n in range(count):
                    target[j, column, n] *= scratch[0, n]
            for i in range(j, k):
                for n in range(count):
                    scratch[1, n] += mirrors[i, j, n] * mirrors[i, j, n]
            for n in range(count):
                scratch[1, n] = 1.0 / math.sqrt(scratch[1, n])
            for i in range(j, k):
                for n in range(count):
                    mirrors[i, j, n] *= scratch[1, n]
            _reflect(mirrors, j, mirrors, j + 1, scratch)
        for j in range(m - 1, -1, -1):
            _reflect(mirrors, j, target, 0, scratch)


@kernel
def _reflect(mirrors: Array, j: int, target: Array, first_column: int, scratch: Array) -> None:
    k, columns, count = target.shape
    for column in range(first_column, columns):
        for n in range(count):
            scratch[0, n] = 0.0
        for i in range(j, k):
            for n in range(count):
                scratch[0, n] += mirrors[i, j, n] * target[i, column, n]
        for i in range(j, k):
            for n in range(count):
                target[i, column, n] -= 2.0 * scratch[0, n] * mirrors[i, j, n]


@kernel
def _jacobi_svd(left: Array, values: Array, right: Array) -> None:
    count, k, m = left.shape
    for n in range(count):
        for _ in range(_JACOBI_SWEEPS):
            settled = True
            for p in range(m):
                for q in range(p + 1, m):
                    settled &= _orthogonalize_pair(left[n], right[n], p, q)
            if settled:
                break
        for j in range(m):
            squares = 0.0
            for i in range(k):
                squares += left[n, i, j] * left[n, i, j]
            values[n, j] = math.sqrt(squares)
            for i in range(k):
                left[n, i, j] /= values[n, j]


@kernel
def _orthogonalize_pair(left: Array, right: Array, p: int, q: int) -> bool:
    """Turn columns p and q orthogonal, the longer one first. Says whether they were already."""
    pp = qq = pq = 0.0
    for i in range(len(left)):
        pp += left[i, p] * left[i, p]
        qq += left[i, q] * left[i, q]
        pq += left[i, p] * left[i, q]
    if abs(pq) <= 1e-15 * math.sqrt(pp) * math.sqrt(qq) and pp >= qq:
        return True
    # The leading eigenvector of the pair's Gram matrix, in the form that does not cancel.
    half_gap, pq = 0.5 * (pp - qq) / (pp + qq), pq / (pp + qq)
    larger = abs(half_gap) + math.sqrt(half_gap * half_gap + pq * pq)
    scale = 1.0 / math.sqrt(larger * larger + pq * pq)
    cos, sin = (larger * scale, pq * scale) if pp >= qq else (pq * scale, larger * scale)
    for matrix in (left, right):
        for i in range(len(matrix)):
            a, b = matrix[i, p], matrix[i, q]
            matrix[i, p], matrix[i, q] = cos * a + sin * b, cos * b - sin * a
    return False
