"""The attitude filter for inertial sensors."""

from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.filters.base import Filter, StepInfo
from netfilter.filters.kalman.navigation import ATTITUDE, Navigation, Navigator
from netfilter.geometry.attitudes import (
    completed,
    covariance_in_chart,
    covariance_in_world,
    vector_of,
)
from netfilter.geometry.manifold import Manifold
from netfilter.models.likelihood import Measurements
from netfilter.models.motion.gyro import Turn
from netfilter.models.sensors.imu import GRAVITY

_STRONGEST_FORCE, _STRONGEST_FIELD = 100 * GRAVITY, 100.0
"""More than this is a fault of the sensor. The field is in units of the first one."""


@dataclass(frozen=True)
class InertialBelief(Belief):
    """The state of the error-state Kalman filter in each run."""

    manifold: Manifold
    runs: tuple[Navigation, ...]

    def estimate(self) -> Array:
        return np.array([run.rotation[:, :2] for run in self.runs])

    def covariance(self) -> Array:
        in_world = np.array([run.covariance[ATTITUDE, ATTITUDE] for run in self.runs])
        return covariance_in_chart(self.manifold.chart(self.estimate()), in_world)

    def succeeded_by(self, belief: Belief) -> "InertialBelief":
        """Take the attitude from a summary. The other states keep their law given the attitude."""
        runs = tuple(run.copy() for run in self.runs)
        frames = belief.estimate()
        given = covariance_in_world(self.manifold.chart(frames), np.asarray(belief.covariance()))
        for run, rotation, covariance in zip(runs, completed(frames), given, strict=True):
            own = run.covariance[ATTITUDE, ATTITUDE]
            gain = np.linalg.solve(own, run.covariance[ATTITUDE]).T
            run.shift(gain @ vector_of(rotation @ run.rotation.T))
            run.covariance = run.covariance + gain @ (covariance - own) @ gain.T
        return InertialBelief(self.manifold, runs)


@dataclass(frozen=True)
class InertialFilter(Filter):
    """[An error-state Kalman filter](imu.md#the-filter) tracks the attitude and what disturbs it.

    The method is ours, and `navigation` has its states and its equations.
    """

    needs = {"a gyroscope": "motion", "an inertial log": "sensors"}
    provides = {"tangent Gaussians", "attitudes with unknown axes"}

    def prior(self, runs: int) -> InertialBelief:
        return InertialBelief(
            self.model.manifold, (Navigation.unknown(self.model.motion, self.model.sensors),) * runs
        )

    def update(
        self, belief: InertialBelief, measurements: Measurements, rng: np.random.Generator
    ) -> tuple[InertialBelief, StepInfo]:
        runs, first_field = (
            tuple(run.copy() for run in belief.runs),
            self.model.sensors.accelerometers,
        )
        log_evidence = 0.0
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
            navigator = Navigator(self.model.motion, self.model.sensors, run, turn)
            navigator.advance(forces, fields)
            log_evidence += navigator.log_likelihood
        return InertialBelief(belief.manifold, runs), StepInfo(log_evidence=log_evidence)
