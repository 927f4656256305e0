"""What a sensor sees: Y = g(HS) + noise, with a polynomial g applied to each entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import kernel
from netfilter.distributions.matrix_normal import MatrixNormal


class Measurement(NamedTuple):
    """One sensor's observation at one step, for a block of runs."""

    sensor: int
    values: Array
    """Y, (runs, k, m). NaN marks a missing entry."""
    regressors: Array
    """H, (runs, k, k)."""


@dataclass(frozen=True)
class PointwiseSensors:
    polynomial: tuple[float, ...]
    """The coefficients of g, from the constant term up."""
    regressors: Literal["gaussian", "identity", "bpsk"]
    noises: tuple[MatrixNormal, ...]
    """The noise of each sensor."""

    def observe(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Every sensor's Y (sensors, runs, k, m) and H (sensors, runs, k, k) of one step."""
        runs, k, _ = states.shape
        regressors = self._draw_regressors((len(self.noises), runs, k, k), rng)
        values = np.polynomial.polynomial.polyval(regressors @ states, self.polynomial)
        white = rng.standard_normal(values.shape)
        for sensor, noise in enumerate(self.noises):
            values[sensor] += noise.colour(white[sensor])
        return values, regressors

    def log_likelihood(self, cloud: Cloud, measurements: Sequence[Measurement]) -> Array:
        """log p(measurements | particle), (runs, count), less a constant for each run."""
        runs, k, m, count = cloud.shape
        total = np.zeros((runs, count))
        residuals = np.empty((k * m + 1, count))
        for sensor, values, regressors in measurements:
            noise = self.noises[sensor]
            flat = values.reshape(runs, k * m)
            observed = ~np.isnan(flat)
            if not observed.any():
                continue
            model = cloud, for_kernel(regressors), self.polynomial, np.where(observed, flat, 0.0)
            if noise.independent:
                _add_independent(*model, observed * noise.inverse_deviations, residuals, total)
            else:
                _add_correlated(*model, for_kernel(noise.whitener(observed)), residuals, total)
        return total

    def _draw_regressors(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        if self.regressors == "gaussian":
            return rng.standard_normal(shape)
        if self.regressors == "bpsk":
            return rng.choice([-1.0, 1.0], shape)
        return np.broadcast_to(np.eye(shape[-1]), shape).copy()


@kernel
def _add_independent(
    cloud: Cloud,
    regressors: Array,
    polynomial: tuple[float, ...],
    values: Array,
    scales: Array,
    scratch: Array,
    total: Array,
) -> None:
    runs, k, m, count = cloud.shape
    for run in range(runs):
        for i in range(k):
            for j in range(m):
                _regress(cloud, regressors, run, i, j, scratch, i)
                value, scale = values[run, i * m + j], scales[run, i * m + j]
                for n in range(count):
                    residual = scale * (value - _evaluate(polynomial, scratch[i, n]))
                    total[run, n] -= 0.5 * residual * residual


@kernel
def _add_correlated(
    cloud: Cloud,
    regressors: Array,
    polynomial: tuple[float, ...],
    values: Array,
    whiteners: Array,
    residuals: Array,
    total: Array,
) -> None:
    runs, k, m, count = cloud.shape
    whitened = residuals[k * m]
    for run in range(runs):
        for entry in range(k * m):
            _regress(cloud, regressors, run, entry // m, entry % m, residuals, entry)
            value = values[run, entry]
            for n in range(count):
                residuals[entry, n] = value - _evaluate(polynomial, residuals[entry, n])
                whitened[n] = 0.0
            for earlier in range(entry + 1):
                factor = whiteners[run, entry, earlier]
                for n in range(count):
                    whitened[n] += factor * residuals[earlier, n]
            for n in range(count):
                total[run, n] -= 0.5 * whitened[n] * whitened[n]


@kernel
def _regress(
    cloud: Cloud, regressors: Array, run: int, i: int, j: int, result: Array, row: int
) -> None:
    """Entry (i, j) of HS for every particle of a run, into a row of `result`."""
    count = cloud.shape[3]
    factor = regressors[run, i, 0]
    for n in range(count):
        result[row, n] = factor * cloud[run, 0, j, n]
    for inner in range(1, cloud.shape[1]):
        factor = regressors[run, i, inner]
        for n in range(count):
            result[row, n] += factor * cloud[run, inner, j, n]


@kernel
def _evaluate(polynomial: tuple[float, ...], x: float) -> float:
    """Horner's rule. A tuple's length is known when compiling, so the loop unrolls."""
    value = polynomial[-1]
    for power in range(len(polynomial) - 2, -1, -1):
        value = value * x + polynomial[power]
    return value
