"""Linear algebra on particle clouds. Every inner loop runs along the particles."""

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import kernel, reduction


def flatten(cloud: Cloud) -> Array:
    """A cloud as (runs, k·m, count)."""
    return cloud.reshape(len(cloud), -1, cloud.shape[-1])


def transform(matrices: Array, vectors: Array) -> Array:
    """(runs, a, b) @ (runs, b, count).

    Unlike BLAS it never uses threads, so the bits do not depend on which process computes them.
    """
    result = np.empty((*matrices.shape[:2], vectors.shape[-1]))
    _transform(for_kernel(matrices), for_kernel(vectors), result)
    return result


def multiply_left(matrices: Array, cloud: Cloud) -> Cloud:
    """Q @ S for each particle S, with one Q (runs, k, k) for each run."""
    return transform(matrices, cloud.reshape(*cloud.shape[:2], -1)).reshape(cloud.shape)


def multiply_right(cloud: Cloud, matrices: Array) -> Cloud:
    """S @ Q for each particle S, with one Q (runs, m, m) for each run."""
    _, k, m, count = cloud.shape
    for_each_row = np.repeat(matrices.swapaxes(1, 2), k, axis=0)
    return transform(for_each_row, cloud.reshape(-1, m, count)).reshape(cloud.shape)


def weighted_sum(cloud: Cloud, weights: Array) -> Array:
    """Σ w S, (runs, k, m), for weights (runs, count)."""
    total = np.empty(cloud.shape[:-1])
    _weighted_sum(flatten(cloud), for_kernel(weights), total.reshape(len(cloud), -1))
    return total


def second_moment(vectors: Array, weights: Array) -> Array:
    """Σ w x xᵀ, (runs, d, d), for vectors (runs, d, count)."""
    runs, size, _ = vectors.shape
    moment = np.empty((runs, size, size))
    _second_moment(vectors, for_kernel(weights), moment)
    return moment


@kernel
def _transform(matrices: Array, vectors: Array, result: Array) -> None:
    runs, rows, columns = matrices.shape
    count = vectors.shape[2]
    for run in range(runs):
        for i in range(rows):
            for n in range(count):
                result[run, i, n] = 0.0
            for j in range(columns):
                factor = matrices[run, i, j]
                for n in range(count):
                    result[run, i, n] += factor * vectors[run, j, n]


@reduction
def _weighted_sum(vectors: Array, weights: Array, total: Array) -> None:
    runs, size, count = vectors.shape
    for run in range(runs):
        for i in range(size):
            value = 0.0
            for n in range(count):
                value += weights[run, n] * vectors[run, i, n]
            total[run, i] = value


@reduction
def _second_moment(vectors: Array, weights: Array, moment: Array) -> None:
    runs, size, count = vectors.shape
    for run in range(runs):
        for i in range(size):
            for j in range(i + 1):
                value = 0.0
                for n in range(count):
                    value += weights[run, n] * vectors[run, i, n] * vectors[run, j, n]
                moment[run, i, j] = moment[run, j, i] = value
