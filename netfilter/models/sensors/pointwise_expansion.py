"""The Gauss-Newton expansion of pointwise sensors' log-likelihood, one point at a time."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyder

from netfilter.arrays import Array
from netfilter.compiled import inline, scalar, stack_room, unrolled
from netfilter.distributions.elementary import horner
from netfilter.geometry.matrices import squared
from netfilter.models.likelihood import Expansion
from netfilter.models.tails import SLOPE, excess

_MOST_ON_STACK = 24

Data = tuple[Array, Array, Array]
"""The entries of Y with zeros for those missing, H, and their whitener, by layer and run."""


def pointwise_expansion(polynomial: tuple[float, ...], data: Data, edges: Array) -> Expansion:
    """Expand under tails that begin at the squared residuals `edges` (runs,), or at infinity."""
    functions = polynomial, tuple(map(float, polyder(polynomial))), edges

    def expand(points: Array, directions: Array, owners: Array) -> tuple[Array, Array, Array]:
        count, k, m, size = directions.shape
        gram = np.zeros((count, size + 1, size + 1))
        given = points, directions, owners, data, functions, unrolled(k), unrolled(size)
        if data[2].shape[3] == 1 and size <= _MOST_ON_STACK:
            _accumulate_independent(*given, gram)
        else:
            _accumulate(*given, np.empty((k * m, size + 1), points.dtype), gram)
        return -0.5 * gram[:, size, size], gram[:, size, :size], gram[:, :size, :size]

    return expand


@inline
def is_heard(whitener: Array) -> bool:
    diagonal = 0.0
    for entry in range(len(whitener)):
        diagonal += whitener[entry, min(entry, whitener.shape[1] - 1)]
    return diagonal > 0.0


@scalar
def _accumulate_independent(
    points: Array,
    directions: Array,
    owners: Array,
    data: Data,
    functions: tuple[tuple[float, ...], tuple[float, ...], Array],
    rows: tuple[int, ...],
    axes: tuple[int, ...],
    gram: Array,
) -> None:
    """Do as `_accumulate` does for independent noise, an entry at a time and in registers."""
    values, regressors, scales = data
    k, size, m = len(rows), len(axes), points.shape[2]
    row = stack_room((), axes, points)[0]
    sums = stack_room(axes, axes, gram)
    for n in range(len(points)):
        run = owners[n]
        edge = functions[2][run]
        for a in range(size + 1):
            for b in range(size + 1):
                sums[a, b] = 0.0
        for sensor in range(len(values)):
            for i in range(k):
                for j in range(m):
                    scale = scales[sensor, run, i * m + j, 0]
                    if scale == 0.0:
                        continue
                    z = regressors[sensor, run, i, 0] * points[n, 0, j]
                    for inner in range(1, k):
                        z += regressors[sensor, run, i, inner] * points[n, inner, j]
                    slope = scale * horner(functions[1], z)
                    for a in range(size):
                        moved = regressors[sensor, run, i, 0] * directions[n, 0, j, a]
                        for inner in range(1, k):
                            moved += regressors[sensor, run, i, inner] * directions[n, inner, j, a]
                        row[a] = slope * moved
                    row[size] = scale * (values[sensor, run, i * m + j] - horner(functions[0], z))
                    square, weight = squared(row[size]), 1.0
                    if square > edge:
                        weight = SLOPE * edge / (SLOPE * edge + square - edge)
                        cost = edge * (1 + SLOPE * math.log(excess(square / edge)))
                        sums[size, size] += cost - weight * square
                    for a in range(size + 1):
                        factor = weight * row[a].conjugate()
                        for b in range(size + 1):
                            sums[a, b] += (factor * row[b]).real
        for a in range(size + 1):
            for b in range(size + 1):
                gram[n, a, b] = sums[max(a, b), min(a, b)]


@scalar
def _accumulate(
    points: Array,
    directions: Array,
    owners: Array,
    data: Data,
    functions: tuple[tuple[float, ...], tuple[float, ...], Array],
    rows: tuple[int, ...],
    axes: tuple[int, ...],
    system: Array,
    gram: Array,
) -> None:
    """Sum the Gram matrix of the whitened [Jacobian, residual] over the sensors.

    A residual in the tail is given its `tail_weight`, and the corner sums the `tail_cost`.
    """
    values, regressors, whiteners = data
    k, size, m = len(rows), len(axes), points.shape[2]
    for n in range(len(points)):
        run = owners[n]
        for sensor in range(len(values)):
            if not is_heard(whiteners[sensor, run]):
                continue
            for i in range(k):
                for j in range(m):
                    entry, z = i * m + j, 0.0
                    for inner in range(k):
                        z += regressors[sensor, run, i, inner] * points[n, inner, j]
                    slope = horner(functions[1], z)
                    for a in range(size):
                        moved = 0.0
                        for inner in range(k):
                            moved += regressors[sensor, run, i, inner] * directions[n, inner, j, a]
                        system[entry, a] = slope * moved
                    system[entry, size] = values[sensor, run, entry] - horner(functions[0], z)
            for entry in range(k * m - 1, -1, -1):
                # Independent noise has a whitener of one column: its diagonal.
                own = min(entry, whiteners.shape[3] - 1)
                for a in range(size + 1):
                    system[entry, a] *= whiteners[sensor, run, entry, own]
                for earlier in range(own):
                    for a in range(size + 1):
                        system[entry, a] += (
                            whiteners[sensor, run, entry, earlier] * system[earlier, a]
                        )
                square, edge, weight = squared(system[entry, size]), functions[2][run], 1.0
                if square > edge:
                    weight = SLOPE * edge / (SLOPE * edge + square - edge)
                    cost = edge * (1 + SLOPE * math.log(excess(square / edge)))
                    gram[n, size, size] += cost - weight * square
                for a in range(size + 1):
                    factor = weight * system[entry, a].conjugate()
                    for b in range(size + 1):
                        gram[n, a, b] += (factor * system[entry, b]).real
