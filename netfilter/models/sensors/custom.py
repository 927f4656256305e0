"""A user's own sensor or motion, written in plain NumPy on arrays (..., k, m)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from netfilter.arrays import Array, Cloud, adjoint, field_size, from_cloud, squared_norm, to_cloud
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import unit_power_noise
from netfilter.errors import SimulationError, failing_as
from netfilter.geometry.manifold import Manifold
from netfilter.models.sensors.base import (
    Expansion,
    Likelihood,
    Measurements,
    Observer,
    Sensors,
    gaussian_floor,
    usable,
    without_regressors,
)

_DIFFERENCE = 1e-6


def checked(result: Any, shape: tuple[int, ...], what: str) -> Array:
    """What a user's function returned, if it has this shape and is finite."""
    array = np.asarray(result)
    if array.shape != shape or array.dtype.kind not in "biufc":
        raise SimulationError(
            f"{what} should return numbers of the shape {shape}, not {array.dtype} of {array.shape}"
        )
    if not np.isfinite(array).all():
        raise SimulationError(f"{what} returned NaN or infinity")
    return array


@dataclass(frozen=True)
class CustomMotion:
    manifold: Manifold
    function: Callable[[Array, Generator], Array]

    def move(self, cloud: Cloud, rng: Random) -> Cloud:
        assert isinstance(rng, Generator)
        points = from_cloud(cloud).reshape(-1, *self.manifold.shape).copy()
        moved = checked(self.function(points, rng), points.shape, "the motion")
        if np.iscomplexobj(moved) and not self.manifold.complex:
            raise SimulationError("the motion returned complex numbers for a real state")
        frames = self.manifold.nearest_point(moved.astype(self.manifold.dtype))
        return to_cloud(frames.reshape(len(cloud), -1, *self.manifold.shape))

    def path(self, runs: int, start: Generator, steps: Iterable[Generator]) -> Iterator[Array]:
        state = to_cloud(self.manifold.random_point((runs, 1), start))
        for step, rng in enumerate(steps, start=1):
            with failing_as(f"the true state's motion failed at step {step}"):
                state = self.move(state, rng)
            yield state[..., 0]


@dataclass(frozen=True)
class CustomSensors(Sensors, Likelihood):
    """Y = mean(S, node) + Gaussian noise, unless the user gives the noise's law too."""

    manifold: Manifold
    variances: tuple[float, ...]
    names: tuple[str, ...]
    mean: Callable[[Array, int], Array]
    jacobian: Callable[[Array, int], Array] | None = None
    sample: Callable[[Array, int, Generator], Array] | None = None
    density: Callable[[Array, Array, int], Array] | None = None

    @cached_property
    def example(self) -> Array:
        """One reading, in the shape that the user's code gives it."""
        # More points than any axis is long, so that a mix-up of axes shows.
        points = self.manifold.random_point(max(self.manifold.shape) + 7, random_state=0)
        with failing_as(f"the sensor failed at node {self.names[0]}, before step 1"):
            readings = np.asarray(self.mean(points, 0))
            if readings.shape[:1] != points.shape[:1] or readings.ndim > 3:
                raise SimulationError(
                    f"for states of the shape {points.shape} it returned {readings.shape}, and not "
                    "a number, a vector or a matrix for each state"
                )
        return readings[0].astype(np.result_type(readings, float))

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns, *_ = *self.example.shape, 1, 1
        return rows, columns

    def observer(self) -> Observer:
        step = 0

        def observe(states: Array, rng: Generator) -> tuple[Array, Array]:
            nonlocal step
            step += 1
            values = np.empty((len(self.names), len(states), *self.shape), self.example.dtype)
            for node, name in enumerate(self.names):
                with failing_as(f"the sensor failed at node {name}, step {step}"):
                    values[node] = self._draw(states, node, rng).reshape(values.shape[1:])
            return without_regressors(values)

        return observe

    def log_likelihood(self, cloud: Cloud, measurements: Measurements) -> Array:
        runs, k, m, count = cloud.shape
        points, total = from_cloud(cloud).reshape(-1, k, m), np.zeros((runs, count))
        for sensor, values, _ in measurements:
            if self.density is None:
                means = self._means(points, sensor).reshape(runs, count, *self.shape)
                residuals = np.where(usable(values)[:, None], values[:, None] - means, 0)
                total -= self._precision(sensor) / 2 * squared_norm(residuals)
            elif (whole := usable(values).all(axis=(1, 2))).any():
                readings = np.repeat(values[whole], count, axis=0).reshape(-1, *self.example.shape)
                logs = self.density(readings, points[np.repeat(whole, count)], sensor)
                finite = np.maximum(logs, -1e100)  # an impossible state is no fault
                total[whole] += checked(finite, readings.shape[:1], "log_likelihood").reshape(
                    -1, count
                )
        return total

    def log_normalizer(self, measurements: Measurements) -> float:
        terms = (usable(m.values).sum() * np.log(self.variances[m.sensor]) for m in measurements)
        return 0.0 if self.density else -field_size(self.example) / 2 * sum(terms)

    def least_plausible(self, measurements: Measurements) -> Array:
        return (
            super().least_plausible(measurements) if self.density else gaussian_floor(measurements)
        )

    def expansion(self, measurements: Measurements) -> Expansion:
        """Gauss-Newton's, from the user's Jacobian or from central differences."""
        if self.density:
            return super().expansion(measurements)

        def expand(points: Array, directions: Array, owners: Array) -> tuple[Array, Array, Array]:
            size = directions.shape[-1]
            normal = np.zeros((len(points), size + 1, size + 1))
            for sensor, values, _ in measurements:
                seen = values[owners].reshape(len(points), -1, 1)
                residuals = seen - self._means(points, sensor).reshape(seen.shape)
                system = np.concatenate([self._slopes(points, directions, sensor), residuals], 2)
                system = np.where(usable(seen), system, 0)
                normal += self._precision(sensor) * (adjoint(system) @ system).real
            return -normal[:, size, size] / 2, normal[:, :size, size], normal[:, :size, :size]

        return expand

    def _precision(self, sensor: int) -> float:
        return field_size(self.example) / self.variances[sensor]

    def _means(self, points: Array, sensor: int) -> Array:
        return checked(
            self.mean(points.copy(), sensor), (len(points), *self.example.shape), "the sensor"
        )

    def _draw(self, states: Array, sensor: int, rng: Generator) -> Array:
        shape = (len(states), *self.example.shape)
        if self.sample:
            return checked(self.sample(states.copy(), sensor, rng), shape, "sample")
        if self.density:
            raise SimulationError(
                "a sensor with its own log_likelihood needs `sample` to be simulated"
            )
        noise = unit_power_noise(rng, shape, np.iscomplexobj(self.example))
        return self._means(states, sensor) + self.variances[sensor] ** 0.5 * noise

    def _slopes(self, points: Array, directions: Array, sensor: int) -> Array:
        """(points, readings, directions)."""
        count, k, m, size = directions.shape
        if self.jacobian:
            shape = (count, *self.example.shape, k, m)
            slopes = checked(self.jacobian(points.copy(), sensor), shape, "jacobian")
            return slopes.reshape(count, -1, k * m) @ directions.reshape(count, k * m, size)
        steps = _DIFFERENCE * from_cloud(directions)
        ahead, behind = (
            self._means((points[:, None] + s).reshape(-1, k, m), sensor) for s in (steps, -steps)
        )
        return (ahead - behind).reshape(count, size, -1).swapaxes(1, 2) / (2 * _DIFFERENCE)
