"""Normalizing log weights, and systematic resampling."""

import math

import numpy as np

from netfilter.arrays import Array, for_kernel
from netfilter.compiled import inline, inline_reduction, kernel, reduction
from netfilter.distributions.elementary import exp
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import uniforms


def from_log_weights(log_weights: Array) -> Array:
    """Normalize log weights (runs, count). NaN is a weight of zero, and all zeros become equal."""
    return weights_and_log_totals(log_weights)[0]


def weights_and_log_totals(log_weights: Array) -> tuple[Array, Array]:
    """Do as `from_log_weights` does, and give the logarithm (runs,) of what it divides by."""
    weights, log_totals = np.empty(log_weights.shape), np.empty(len(log_weights))
    _normalize(for_kernel(log_weights), weights, log_totals)
    return weights, log_totals


def systematic_parents(weights: Array, count: int, rng: Random) -> Array:
    """Pick `count` particles in each run by their weights (runs, n), as numbers (runs, count)."""
    parents = np.empty((len(weights), count), np.uint32)
    _resample(for_kernel(weights), uniforms(rng, (len(parents),)), parents)
    return parents


@inline_reduction
def normalize_run(log_weights: Array, weights: Array) -> float:
    """Normalize one run's log weights (count,), and give the logarithm of what it divides by."""
    peak = -math.inf
    for n in range(len(weights)):
        if log_weights[n] > peak:
            peak = log_weights[n]
    for n in range(len(weights)):
        gap = log_weights[n] - peak if peak > -math.inf else 0.0
        # Smaller weights vanish in the sum, and near underflow they slow all arithmetic.
        weights[n] = exp(gap) if gap > -60.0 else 0.0
    total = 0.0
    for n in range(len(weights)):
        total += weights[n]
    scale = 1.0 / total
    for n in range(len(weights)):
        weights[n] *= scale
    return peak + math.log(total)


@inline
def resample_run(weights: Array, offset: float, parents: Array) -> None:
    """Draw n takes the particle whose stretch of the cumulative weights holds (n + offset)/count.

    Counting the stretches that end before each draw avoids a search with unpredictable branches.
    """
    count, cumulative, ended = len(parents), 0.0, 0
    for n in range(count):
        parents[n] = 0
    for particle in range(len(weights) - 1):
        cumulative += weights[particle]
        first_after = math.ceil(cumulative * count - offset)
        if first_after < count:
            parents[np.uint32(first_after)] = particle + 1
    for n in range(count):
        ended = max(ended, parents[n])
        parents[n] = ended


@reduction
def _normalize(log_weights: Array, weights: Array, log_totals: Array) -> None:
    for run in range(len(weights)):
        log_totals[run] = normalize_run(log_weights[run], weights[run])


@kernel
def _resample(weights: Array, offsets: Array, parents: Array) -> None:
    for run in range(len(parents)):
        resample_run(weights[run], offsets[run], parents[run])
