"""Normalizing log weights, and systematic resampling."""

import math

import numpy as np

from netfilter.arrays import Array, for_kernel
from netfilter.compiled import kernel, reduction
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
    parents = np.zeros((len(weights), count), dtype=np.uint32)
    _resample(for_kernel(weights), uniforms(rng, (len(parents),)), parents)
    return parents


@reduction
def _normalize(log_weights: Array, weights: Array, log_totals: Array) -> None:
    runs, count = log_weights.shape
    for run in range(runs):
        peak = -math.inf
        for n in range(count):
            if log_weights[run, n] > peak:
                peak = log_weights[run, n]
        for n in range(count):
            gap = log_weights[run, n] - peak if peak > -math.inf else 0.0
            # Smaller weights vanish in the sum, and near underflow they slow all arithmetic.
            weights[run, n] = exp(gap) if gap > -60.0 else 0.0
        total = 0.0
        for n in range(count):
            total += weights[run, n]
        scale, log_totals[run] = 1.0 / total, peak + math.log(total)
        for n in range(count):
            weights[run, n] *= scale


@kernel
def _resample(weights: Array, offsets: Array, parents: Array) -> None:
    """Draw n takes the particle whose stretch of the cumulative weights holds (n + offset)/count.

    Counting the stretches that end before each draw avoids a search with unpredictable branches.
    """
    runs, count = parents.shape
    for run in range(runs):
        cumulative = 0.0
        for particle in range(weights.shape[1] - 1):
            cumulative += weights[run, particle]
            first_after = math.ceil(cumulative * count - offsets[run])
            if first_after < count:
                parents[run, np.uint32(first_after)] += 1
        ended = 0
        for n in range(count):
            ended += parents[run, n]
            parents[run, n] = ended
