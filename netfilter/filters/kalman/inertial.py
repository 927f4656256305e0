"""The attitude filter for inertial sensors, and the tangent Gaussians that its nodes trade."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, adjoint
from netfilter.beliefs.belief import LOG_EVIDENCE, Belief
from netfilter.distributions.gaussian import conditioned
from netfilter.filters.kalman.navigation import ATTITUDE, Navigation, Navigator
from netfilter.geometry.attitudes import completed, rotation_of, turn_jacobian, vector_of
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.matrices import mapped_covariance
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.imu import GRAVITY, GyroMotion, InertialSensors, Turn
from netfilter.summaries.summary import TangentGaussianSummary, packed

_STRONGEST_FORCE, _STRONGEST_FIELD = 100 * GRAVITY, 100.0
"""More than this is a fault of the sensor. The field is in units of the first one."""
_MOST_ITERATIONS, _SETTLED = 8, 1e-2


@dataclass(frozen=True)
class InertialBelief(Belief):
    manifold: Manifold
    runs: tuple[Navigation, ...]

    def estimate(self) -> Array:
        return np.array([run.rotation[:, :2] for run in self.runs])

    def covariance(self) -> Array:
        in_world = np.array([run.covariance[ATTITUDE, ATTITUDE] for run in self.runs])
        return _in_chart(self.manifold, self.estimate(), in_world)

    def succeeded_by(self, belief: Belief) -> "InertialBelief":
        """A summary carries the attitude alone, so the other states keep their law given it."""
        runs = tuple(run.copy() for run in self.runs)
        for run, rotation, covariance in zip(runs, *_in_world(self.manifold, belief), strict=True):
            own = run.covariance[ATTITUDE, ATTITUDE]
            gain = np.linalg.solve(own, run.covariance[ATTITUDE]).T
            run.shift(gain @ vector_of(rotation @ run.rotation.T))
            run.covariance = run.covariance + gain @ (covariance - own) @ gain.T
        return InertialBelief(self.manifold, runs)


@dataclass(frozen=True)
class InertialFilter:
    motion: GyroMotion
    sensors: InertialSensors

    def prior(self, runs: int) -> InertialBelief:
        return InertialBelief(
            self.motion.manifold, (Navigation.unknown(self.motion, self.sensors),) * runs
        )

    def update(
        self,
        belief: InertialBelief,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> InertialBelief:
        runs, first_field = tuple(run.copy() for run in belief.runs), self.sensors.accelerometers
        for number, run in enumerate(runs):
            forces, fields = {}, {}
            for sensor, values, _ in sorted(measurements, key=lambda each: each.sensor):
                vector = values[number, :, 0]
                size = np.abs(vector).max()  # NaN fails every comparison
                if sensor < first_field and 0 < size < _STRONGEST_FORCE:
                    forces[sensor] = vector
                elif sensor >= first_field:
                    unit = run.field_units[sensor - first_field] or 1e90
                    if 0 < size < _STRONGEST_FIELD * unit:
                        fields[sensor - first_field] = vector
            assert measurements.inputs is not None
            turn = Turn.unpacked(measurements.inputs[number])
            navigator = Navigator(self.motion, self.sensors, run, turn)
            navigator.advance(forces, fields)
            events[LOG_EVIDENCE] += navigator.log_likelihood  # type: ignore[assignment]
        return InertialBelief(belief.manifold, runs)


class AttitudeSummary(TangentGaussianSummary):
    """Combined by rotation vectors, since a node may know nothing about an axis.

    Two such beliefs can be half a turn apart, which is beyond the reach of a chart.
    """

    def fit(self, belief: InertialBelief) -> Array:  # type: ignore[override]
        return packed(belief.estimate(), belief.covariance())

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        everyone = _in_world(self.manifold, self.belief(np.concatenate(summaries)))
        rotations, covariances = (part.reshape(*weights.shape, 3, 3) for part in everyone)
        shares = weights[..., None, None] * np.linalg.inv(covariances)
        covariance, mean = np.linalg.inv(shares.sum(axis=0)), rotations[0]
        for _ in range(_MOST_ITERATIONS):
            pull = np.einsum("srij,srj->ri", shares, vector_of(rotations @ adjoint(mean)))
            step = np.einsum("rij,rj->ri", covariance, pull)
            mean = rotation_of(step) @ mean
            if np.abs(step).max() < _SETTLED:
                break
        frames = self.manifold.nearest_point(mean[..., :2])
        return packed(frames, conditioned(_in_chart(self.manifold, frames, covariance)))


def _in_chart(manifold: Manifold, frames: Array, covariance: Array) -> Array:
    return mapped_covariance(turn_jacobian(manifold.chart(frames)), covariance)


def _in_world(manifold: Manifold, belief: Belief) -> tuple[Array, Array]:
    """The rotations, and the covariances of a rotation vector in the world's axes."""
    frames = belief.estimate()
    jacobian = turn_jacobian(manifold.chart(frames))
    return completed(frames), mapped_covariance(adjoint(jacobian), np.asarray(belief.covariance()))
