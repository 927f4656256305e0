"""Exact draws from vMF(κ[I; 0]) in vectorized NumPy, for the peers."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive
from task import KAPPA

rng = np.random.default_rng(0)


def attitude_steps(count: int) -> NDArray:
    """On V(3, 2): Bingham quaternions, by Kent, Ganeiber and Mardia's rejection."""
    exponents = np.array([0, 2, 2, 4]) * KAPPA
    precisions = 1 + 2 * exponents
    accepted = np.empty((0, 4))
    while len(accepted) < count:
        q = rng.standard_normal((int(2.6 * (count - len(accepted))) + 8, 4)) / np.sqrt(precisions)
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        log_ratio = 1.5 - q**2 @ exponents + 2 * np.log(q**2 @ precisions / 4)
        accepted = np.concatenate([accepted, q[np.log(rng.random(len(q))) < log_ratio]])
    w, x, y, z = accepted[:count].T
    rows = [
        [0.5 - y * y - z * z, x * y - w * z],
        [x * y + w * z, 0.5 - x * x - z * z],
        [x * z - w * y, y * z + w * x],
    ]
    return 2 * np.array(rows).transpose(2, 0, 1)


def frames_around(modes: NDArray) -> NDArray:
    """One draw from vMF(κ · mode) for each of (n, k, m), by Hoff's rejection.

    A proposal is dropped at the first column that fails, so later columns cost less.
    """
    draws, pending = np.empty_like(modes), np.arange(len(modes))
    (k, m), field = modes.shape[1:], modes.itemsize // 8
    while len(pending):
        alive, columns = pending, list[NDArray]()
        for j in range(m):
            pull, size = _without(modes[alive, :, j], columns), field * (k - j)
            length = np.linalg.norm(pull, axis=1)
            if j:
                shortfall = _log_normalizer(size, KAPPA * length) - _log_normalizer(size, KAPPA)
                kept = np.log(rng.random(len(alive))) < shortfall
                alive, pull, length, *columns = (a[kept] for a in (alive, pull, length, *columns))
            pull /= length[:, None]
            across = _without(
                rng.standard_normal((len(alive), field * k)).view(modes.dtype), columns
            )
            across -= pull * _inner(pull, across).real
            cos = _cosines(size, KAPPA * length)[:, None]
            sin = np.sqrt(1 - cos**2) / np.linalg.norm(across, axis=1, keepdims=True)
            columns.append(cos * pull + sin * across)
        draws[alive] = np.stack(columns, axis=2)
        pending = np.setdiff1d(pending, alive, assume_unique=True)
    return draws


def _inner(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("ni,ni->n", first.conj(), second)[:, None]


def _without(vectors: NDArray, columns: list[NDArray]) -> NDArray:
    for column in columns:
        vectors -= column * _inner(column, vectors)
    return vectors


def _log_normalizer(size: int, s: NDArray | float) -> NDArray:
    return np.log(ive(size / 2 - 1, s)) + s - (size / 2 - 1) * np.log(s)


def _cosines(size: int, s: NDArray) -> NDArray:
    """Wood's rejection."""
    cosines, pending, freedom = np.empty(len(s)), np.arange(len(s)), size - 1
    while len(pending):
        own = s[pending]
        b = freedom / (2 * own + np.sqrt(4 * own**2 + freedom**2))
        peak, z = (1 - b) / (1 + b), rng.beta(freedom / 2, freedom / 2, len(own))
        cosines[pending] = w = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        log_ratio = own * (w - peak) + freedom * np.log((1 - peak * w) / (1 - peak**2))
        pending = pending[np.log(rng.random(len(own))) > log_ratio]
    return cosines


def moved(frames: NDArray) -> NDArray:
    """One step of the walk from each of (n, k, m)."""
    if frames.shape[1:] != (3, 2) or np.iscomplexobj(frames):
        return frames_around(frames)
    normal = np.cross(frames[..., 0], frames[..., 1])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return np.concatenate([frames, normal[..., None]], axis=2) @ attitude_steps(len(frames))
