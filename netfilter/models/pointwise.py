"""Sensors that see Y = g(HS) + noise, with a polynomial g applied to each entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from netfilter.arrays import Array, Cloud, field_size, for_kernel
from netfilter.compiled import inline, kernel, unrolled
from netfilter.distributions.elementary import horner
from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.distributions.variates import unit_power_noise
from netfilter.geometry import clouds
from netfilter.geometry.matrices import squared
from netfilter.models.pointwise_expansion import pointwise_expansion
from netfilter.models.sensors import (
    Expansion,
    Likelihood,
    Measurement,
    Observer,
    Sensors,
    gaussian_floor,
    usable,
)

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
        values = polyval(regressors @ states, self.polynomial)
        white = unit_power_noise(rng, values.shape, np.iscomplexobj(states))
        for sensor, noise in enumerate(self.noises):
            values[sensor] += noise.colour(white[sensor])
        return values, regressors

    def log_likelihood(self, cloud: Cloud, measurements: Sequence[Measurement]) -> Array:
        runs, k, m, count = cloud.shape
        total = np.zeros((runs, count))
        if not measurements:
            return total
        sensors, values, regressors = zip(*measurements, strict=True)
        noises = [self.noises[sensor] for sensor in sensors]
        flat = np.array(values).reshape(len(noises), runs, k * m)
        observed = usable(flat)
        flat = np.where(observed, flat, 0.0)
        model = cloud, for_kernel(np.array(regressors)), self.polynomial, unrolled(k)
        if all(noise.independent for noise in noises):
            scales = observed * np.array([noise.inverse_deviations for noise in noises])[:, None]
            _add_independent(model, flat, scales, total)
        else:
            whiteners = np.array([n.whitener(o) for n, o in zip(noises, observed, strict=True)])
            _add_correlated(
                model, flat, whiteners, np.empty((k * m + 1, count), cloud.dtype), total
            )
        # Each part of circular complex noise has half the variance.
        return 2 * total if np.iscomplexobj(cloud) else total

    def least_plausible(self, measurements: Sequence[Measurement]) -> Array:
        return gaussian_floor(measurements)

    def log_normalizer(self, measurements: Sequence[Measurement]) -> float:
        """An SNR scales a sensor's whole covariance, so any one entry shows its effect."""
        return sum(
            usable(values).sum()
            * field_size(values)
            * np.log(self.noises[sensor].inverse_deviations[0])
            for sensor, values, _ in measurements
        )

    def expansion(self, measurements: Sequence[Measurement]) -> Expansion:
        return pointwise_expansion(self.polynomial, self.noises, measurements)

    def linearize(
        self, cloud: Cloud, directions: Array, measurements: Sequence[Measurement]
    ) -> tuple[Array, Cloud]:
        """The log-likelihood's gradient (runs, d, count) and Gauss-Newton curvature at particles.

        The d directions of each particle are (runs, k, m, d, count).
        """
        runs, k, m, size, count = directions.shape
        slopes = polyder(self.polynomial)
        normal_equations = np.zeros((runs, size, size + 1, count))
        for sensor, values, regressors in measurements:
            linear = clouds.multiply_left(regressors, cloud)
            observed = usable(values)
            system = np.empty((runs, k, m, size + 1, count), cloud.dtype)
            moved = clouds.multiply_left(regressors, directions)
            np.multiply(polyval(linear, slopes)[..., None, :], moved, out=system[..., :size, :])
            system[..., size, :] = np.where(observed, values, 0)[..., None] - polyval(
                linear, self.polynomial
            )
            system = self.noises[sensor].whiten(
                system.reshape(runs, k * m, -1), observed.reshape(runs, -1)
            )
            system = system.reshape(runs, k * m, size + 1, count)
            normal_equations += clouds.product(clouds.adjoints(system[:, :, :size]), system).real
        normal_equations *= field_size(cloud)
        return normal_equations[:, :, size], normal_equations[:, :, :size]

    def linearize_entries(
        self, cloud: Cloud, measurements: Sequence[Measurement]
    ) -> tuple[Array, Cloud]:
        """`linearize` along each entry of a real state, taken row by row."""
        runs, k, m, count = cloud.shape
        directions = np.broadcast_to(np.eye(k * m).reshape(k, m, -1, 1), (runs, k, m, k * m, count))
        return self.linearize(cloud, directions, measurements)

    def _draw_regressors(
        self, shape: tuple[int, ...], states: Array, rng: np.random.Generator
    ) -> Array:
        if self.regressors == "gaussian":
            return unit_power_noise(rng, shape, np.iscomplexobj(states))
        if self.regressors == "bpsk":
            return rng.choice([-1.0, 1.0], shape)
        return np.broadcast_to(np.eye(shape[-1]), shape).copy()


@kernel
def _add_independent(model: _Model, values: Array, scales: Array, total: Array) -> None:
    """A run's particles stay in the cache while all sensors pass over them."""
    runs, k, m, count = model[0].shape
    for run in range(runs):
        for sensor in range(len(values)):
            for entry in range(k * m):
                value, scale = values[sensor, run, entry], scales[sensor, run, entry]
                i, j = entry // m, entry % m
                for n in range(count if scale else 0):
                    residual = scale * (value - _response(model, sensor, run, i, j, n))
                    total[run, n] -= 0.5 * squared(residual)


@kernel
def _add_correlated(
    model: _Model, values: Array, whiteners: Array, residuals: Array, total: Array
) -> None:
    runs, k, m, count = model[0].shape
    whitened = residuals[k * m]
    for run in range(runs):
        for sensor in range(len(values)):
            for entry in range(k * m):
                value, i, j = values[sensor, run, entry], entry // m, entry % m
                for n in range(count):
                    residuals[entry, n] = value - _response(model, sensor, run, i, j, n)
                    whitened[n] = 0.0
                for earlier in range(entry + 1):
                    factor = whiteners[sensor, run, entry, earlier]
                    for n in range(count):
                        whitened[n] += factor * residuals[earlier, n]
                for n in range(count):
                    total[run, n] -= 0.5 * squared(whitened[n])


@inline
def _response(model: _Model, sensor: int, run: int, i: int, j: int, n: int) -> float:
    """Entry (i, j) of g(HS) for particle n."""
    cloud, regressors, polynomial, rows = model
    x = 0.0
    for inner in range(len(rows)):
        x += regressors[sensor, run, i, inner] * cloud[run, inner, j, n]
    return horner(polynomial, x)
