"""What a sensor sees: Y = g(HS) + noise, with a polynomial g applied to each entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import inline, kernel, unrolled
from netfilter.distributions.elementary import horner
from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.distributions.variates import standard_normals

_Model = tuple[Cloud, Array, tuple[float, ...], tuple[int, ...]]
"""The particles, the regressors, the polynomial, and k as an unrolled size."""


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
        white = standard_normals(rng, values.shape)
        for sensor, noise in enumerate(self.noises):
            values[sensor] += noise.colour(white[sensor])
        return values, regressors

    def log_likelihood(self, cloud: Cloud, measurements: Sequence[Measurement]) -> Array:
        """log p(measurements | particle), (runs, count), less a constant for each run."""
        runs, k, m, count = cloud.shape
        total = np.zeros((runs, count))
        for sensor, values, regressors in measurements:
            noise = self.noises[sensor]
            flat = values.reshape(runs, k * m)
            observed = ~np.isnan(flat)
            if not observed.any():
                continue
            model = cloud, for_kernel(regressors), self.polynomial, unrolled(k)
            flat = np.where(observed, flat, 0.0)
            if noise.independent:
                _add_independent(model, flat, observed * noise.inverse_deviations, total)
            else:
                whiteners = for_kernel(noise.whitener(observed))
                _add_correlated(model, flat, whiteners, np.empty((k * m + 1, count)), total)
        return total

    def _draw_regressors(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        if self.regressors == "gaussian":
            return standard_normals(rng, shape)
        if self.regressors == "bpsk":
            return rng.choice([-1.0, 1.0], shape)
        return np.broadcast_to(np.eye(shape[-1]), shape).copy()


@kernel
def _add_independent(model: _Model, values: Array, scales: Array, total: Array) -> None:
    runs, k, m, count = model[0].shape
    for run in range(runs):
        for i in range(k):
            for j in range(m):
                value, scale = values[run, i * m + j], scales[run, i * m + j]
                for n in range(count):
                    residual = scale * (value - _response(model, run, i, j, n))
                    total[run, n] -= 0.5 * residual * residual


@kernel
def _add_correlated(
    model: _Model, values: Array, whiteners: Array, residuals: Array, total: Array
) -> None:
    runs, k, m, count = model[0].shape
    whitened = residuals[k * m]
    for run in range(runs):
        for entry in range(k * m):
            value, i, j = values[run, entry], entry // m, entry % m
            for n in range(count):
                residuals[entry, n] = value - _response(model, run, i, j, n)
                whitened[n] = 0.0
            for earlier in range(entry + 1):
                factor = whiteners[run, entry, earlier]
                for n in range(count):
                    whitened[n] += factor * residuals[earlier, n]
            for n in range(count):
                total[run, n] -= 0.5 * whitened[n] * whitened[n]


@inline
def _response(model: _Model, run: int, i: int, j: int, n: int) -> float:
    """Entry (i, j) of g(HS) for particle n."""
    cloud, regressors, polynomial, rows = model
    x = 0.0
    for inner in range(len(rows)):
        x += regressors[run, i, inner] * cloud[run, inner, j, n]
    return horner(polynomial, x)
