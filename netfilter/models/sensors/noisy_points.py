"""Sensors whose measurement is itself a point of the manifold."""

from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, from_cloud, squared_norm
from netfilter.geometry import clouds
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.manifold import Manifold
from netfilter.models.sensors.base import (
    Expansion,
    Likelihood,
    Measurement,
    Measurements,
    Observer,
    Sensors,
    whole_frames,
    without_regressors,
)


@dataclass(frozen=True)
class ProjectedSensors(Sensors):
    """Z = polar(S + ε), where each real coordinate of ε has the sensor's variance."""

    manifold: Manifold
    variances: tuple[float, ...]

    def observer(self) -> Observer:
        return self._observe

    def _observe(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        noise = _noise(self.manifold, self.variances, len(states), rng)
        return without_regressors(self.manifold.nearest_point(states + noise))


@dataclass(frozen=True)
class GeodesicSensors(Sensors, Likelihood):
    """Y = exp_X(U), where each coordinate of the tangent U has the sensor's variance."""

    manifold: Grassmann
    variances: tuple[float, ...]

    def observer(self) -> Observer:
        return self._observe

    def log_likelihood(self, cloud: Cloud, measurements: Measurements) -> Array:
        """−d²/2σ², which leaves out the curvature's effect on the volume, of the order of d²."""
        total = np.zeros((len(cloud), cloud.shape[-1]))
        for measurement in measurements:
            seen, _, whole = self.rough_fix(measurement)
            distances, _ = self.manifold.error(seen[:, None], from_cloud(cloud))
            total -= distances * whole[:, None] / (2 * self.variances[measurement.sensor])
        return total

    def log_normalizer(self, measurements: Measurements) -> float:
        fixes = map(self.rough_fix, measurements)
        return -self.manifold.dimension * sum(
            whole.sum() * np.log(size) for _, size, whole in fixes
        )

    def expansion(self, measurements: Measurements) -> Expansion:
        fixes = [self.rough_fix(measurement) for measurement in measurements]

        def expand(points: Array, directions: Array, owners: Array) -> tuple[Array, Array, Array]:
            across = directions - clouds.multiply_left(points @ adjoint(points), directions)
            value, gradient, precision = np.zeros(len(points)), 0.0, np.zeros(len(points))
            for seen, deviation, whole in fixes:
                way, weight = (
                    self.manifold.log_or_stand_in(points, seen[owners])[0],
                    whole[owners] / deviation**2,
                )
                value -= weight * squared_norm(way) / 2
                gradient += np.einsum("n,nij,nijd->nd", weight, way.conj(), across).real
                precision += weight
            metric = (adjoint(clouds.flatten(across)) @ clouds.flatten(across)).real
            return value, np.asarray(gradient), precision[:, None, None] * metric

        return expand

    def rough_fix(self, measurement: Measurement) -> tuple[Array, float, Array]:
        """Where one measurement puts the state, with what deviation, and in which runs."""
        seen, whole = whole_frames(measurement.values, self.manifold.origin)
        return self.manifold.nearest_point(seen), self.variances[measurement.sensor] ** 0.5, whole

    def _observe(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        noise = _noise(self.manifold, self.variances, len(states), rng)
        tangents = self.manifold.tangent_part(states, noise)
        return without_regressors(self.manifold.exp(states, tangents))


def _noise(
    manifold: Manifold, variances: tuple[float, ...], runs: int, rng: np.random.Generator
) -> Array:
    return np.sqrt(variances)[:, None, None, None] * manifold.gaussian(rng, len(variances), runs)
