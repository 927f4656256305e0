"""The centralized bootstrap filter of `five-node`, on any frames, in NumPy with runs in batches."""

import numpy as np
from numpy.typing import NDArray
from task import COUNT, VARIANCES, polar, serve
from walks import moved, rng

RUNS_AT_ONCE = 50
"""Larger batches fall out of the cache, and are slower."""


def track(observations: NDArray, regressors: NDArray) -> NDArray:
    (runs, steps, _, k, m), field = observations.shape, observations.itemsize // 8
    cloud = polar(rng.standard_normal((runs * COUNT, k, field * m)).view(observations.dtype))
    means = np.empty((runs, steps, k, m), observations.dtype)
    precisions = np.repeat(field / VARIANCES, k)
    for step in range(steps):
        cloud = moved(cloud)
        wide = cloud.reshape(runs, COUNT, k, m).transpose(0, 2, 3, 1).reshape(runs, k, -1)
        linear = (regressors[:, step].reshape(runs, -1, k) @ wide).reshape(runs, -1, m, COUNT)
        residuals = observations[:, step].reshape(runs, -1, m, 1) - 0.5 * linear * (1 + linear)
        misfits = precisions @ np.einsum("rijn,rijn->rin", residuals.conj(), residuals).real
        weights = np.exp(-0.5 * (misfits - misfits.min(axis=1, keepdims=True)))
        weights /= weights.sum(axis=1, keepdims=True)
        means[:, step] = np.einsum("rn,rijn->rij", weights, wide.reshape(runs, k, m, COUNT))
        places = (np.arange(runs * COUNT).reshape(runs, -1) + rng.random((runs, 1))) / COUNT
        cloud = cloud.take(weights.cumsum().searchsorted(places.ravel()), axis=0, mode="clip")
    return polar(means)


def track_all(observations: NDArray, regressors: NDArray) -> NDArray:
    batches = (slice(n, n + RUNS_AT_ONCE) for n in range(0, len(observations), RUNS_AT_ONCE))
    return np.concatenate([track(observations[rows], regressors[rows]) for rows in batches])


if __name__ == "__main__":
    serve(track_all)
