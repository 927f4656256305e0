"""Sensors that see Y = g(HS) + noise, with a polynomial g applied to each entry."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from netfilter.arrays import Array, Cloud, field_size, for_kernel, from_cloud, stacked, to_cloud
from netfilter.compiled import algebra, inline_algebra, unrolled
from netfilter.distributions.matrix_normal import MatrixNormal, NoiseTable
from netfilter.distributions.variates import unit_power_noise
from netfilter.geometry.matrices import multiply, plus_product, squared
from netfilter.models.sensors.base import (
    Expansion,
    Likelihood,
    Measurements,
    Observer,
    Sensors,
    gaussian_floor,
    usable,
)
from netfilter.models.sensors.pointwise_expansion import Data, is_heard, pointwise_expansion

_ROOT_HALF = 0.5**0.5
_TERMS_A_PASS = 36
"""Beyond this the compiler stops unrolling, and then cannot vectorize."""

_Model = tuple[Cloud, Array, tuple[float, ...], tuple[int, ...]]
"""The particles, each sensor's regressors, the polynomial, and k as an unrolled size."""


@dataclass(frozen=True)
class PointwiseSensors(Sensors, Likelihood):
    polynomial: tuple[float, ...]
    """The coefficients of g, from the constant term up."""
    regressors: Literal["gaussian", "identity", "bpsk"]
    noises: tuple[MatrixNormal, ...]
    """The noise of each sensor."""

    def observer(self) -> Observer:
        return self.observe

    def observe(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Every sensor's Y (sensors, runs, k, m) and H (sensors, runs, k, k) of one step."""
        runs, k, _ = states.shape
        regressors = self._draw_regressors((len(self.noises), runs, k, k), states, rng)
        signals = polyval(multiply(regressors, states), self.polynomial)
        white = unit_power_noise(rng, signals.shape, np.iscomplexobj(states))
        return signals + self.noise_table.colour(white), regressors

    @cached_property
    def noise_table(self) -> NoiseTable:
        return NoiseTable(self.noises)

    def log_likelihood(self, cloud: Cloud, measurements: Measurements) -> Array:
        _, k, m, count = cloud.shape
        total, (values, regressors, whiteners) = (
            np.zeros(cloud.shape[::3]),
            self._data(measurements),
        )
        model = cloud, regressors, self.polynomial, unrolled(k)
        if self.noise_table.independent:
            most = max(1, _TERMS_A_PASS // (k * field_size(cloud)))
            rows = max(size for size in range(1, most + 1) if k % size == 0)
            _add_independent(model, values, whiteners, unrolled(rows), total)
        else:
            residuals = np.empty((k * m + 1, count), cloud.dtype)
            _add_correlated(model, values, whiteners, residuals, total)
        return total

    def least_plausible(self, measurements: Measurements) -> Array:
        return gaussian_floor(measurements)

    def log_normalizer(self, measurements: Measurements) -> float:
        """An SNR scales a sensor's whole covariance, so any one entry shows its effect."""
        counts = field_size(measurements.values) * usable(measurements.values).sum(axis=(2, 3))
        return np.sum(counts * np.log(self.noise_table.inverse_deviations[measurements.sensors, 0]))

    def expansion(self, measurements: Measurements) -> Expansion:
        return pointwise_expansion(self.polynomial, self._data(measurements))

    def linearize(
        self, cloud: Cloud, directions: Array, measurements: Measurements
    ) -> tuple[Array, Cloud]:
        """`expansion` at particles: the gradient (runs, d, count), and the curvature.

        The d directions of each particle are (runs, k, m, d, count).
        """
        runs, k, m, size, count = directions.shape
        _, gradient, curvature = self.expansion(measurements)(
            stacked(from_cloud(cloud)),
            for_kernel(np.moveaxis(directions, -1, 1).reshape(-1, k, m, size)),
            np.arange(runs).repeat(count),
        )
        gradient = gradient.reshape(runs, count, size).swapaxes(1, 2).copy()
        return gradient, to_cloud(curvature.reshape(runs, count, size, size))

    def linearize_entries(self, cloud: Cloud, measurements: Measurements) -> tuple[Array, Cloud]:
        """`linearize` along each entry of a real state, taken row by row."""
        runs, k, m, count = cloud.shape
        directions = np.broadcast_to(np.eye(k * m).reshape(k, m, -1, 1), (runs, k, m, k * m, count))
        return self.linearize(cloud, directions, measurements)

    def _data(self, measurements: Measurements) -> Data:
        values = measurements.values.reshape(*measurements.sensors.shape, -1)
        observed = usable(values)
        whiteners = self.noise_table.whiteners(measurements.sensors, observed)
        # Each part of circular complex noise has half the variance.
        whiteners *= field_size(values) ** 0.5
        parts = np.where(observed, values, 0), measurements.regressors, whiteners
        return tuple(map(for_kernel, parts))  # type: ignore[return-value]

    def _draw_regressors(
        self, shape: tuple[int, ...], states: Array, rng: np.random.Generator
    ) -> Array:
        if self.regressors == "gaussian":
            return unit_power_noise(rng, shape, np.iscomplexobj(states))
        if self.regressors == "bpsk":
            return rng.choice([-1.0, 1.0], shape)
        return np.broadcast_to(np.eye(shape[-1]), shape).copy()


@algebra
def _add_independent(
    model: _Model, values: Array, scales: Array, rows: tuple[int, ...], total: Array
) -> None:
    """A run's particles stay in the cache while each sensor passes over them, a few rows a pass."""
    runs, k, m, count = model[0].shape
    for run in range(runs):
        for sensor in range(len(values)):
            y, scale = values[sensor, run], scales[sensor, run]
            for j in range(m if is_heard(scale) else 0):
                for group in range(k // len(rows)):
                    for n in range(count):
                        level = total[run, n]
                        for offset in range(len(rows)):
                            i = group * len(rows) + offset
                            x, entry = _linear(model, sensor, run, i, j, n), i * m + j
                            miss = _miss(model[2], x, y[entry], _ROOT_HALF * scale[entry, 0])
                            level = level - miss.real * miss.real - miss.imag * miss.imag
                        total[run, n] = level


@algebra
def _add_correlated(
    model: _Model, values: Array, whiteners: Array, residuals: Array, total: Array
) -> None:
    runs, k, m, count = model[0].shape
    whitened = residuals[k * m]
    for run in range(runs):
        for sensor in range(len(values)):
            for entry in range(k * m if is_heard(whiteners[sensor, run]) else 0):
                value, i, j = values[sensor, run, entry], entry // m, entry % m
                for n in range(count):
                    residuals[entry, n] = _miss(
                        model[2], _linear(model, sensor, run, i, j, n), value, 1.0
                    )
                    whitened[n] = 0.0
                for earlier in range(entry + 1):
                    factor = whiteners[sensor, run, entry, earlier]
                    for n in range(count):
                        whitened[n] += factor * residuals[earlier, n]
                for n in range(count):
                    total[run, n] -= 0.5 * squared(whitened[n])


@inline_algebra
def _linear(model: _Model, sensor: int, run: int, i: int, j: int, n: int) -> complex:
    """Entry (i, j) of HS for particle n."""
    cloud, regressors, _, rows = model
    x = regressors[sensor, run, i, 0] * cloud[run, 0, j, n]
    for inner in range(1, len(rows)):
        x = plus_product(x, regressors[sensor, run, i, inner], cloud[run, inner, j, n])
    return x


@inline_algebra
def _miss(polynomial: tuple[float, ...], x: complex, value: complex, scale: float) -> complex:
    """scale · (g(x) − value), with the scale in the coefficients, where it is paid only once."""
    rest: complex = scale * polynomial[-1] if len(polynomial) > 1 else 0.0
    for power in range(len(polynomial) - 2, 0, -1):
        rest = plus_product(scale * polynomial[power], rest, x)
    return plus_product(scale * (polynomial[0] - value), rest, x)
