"""An error-state Kalman filter for one attitude, and for all that disturbs its sensors.

The states are a small rotation in the world's axes, and the gyroscope's bias. Each accelerometer
adds a horizontal velocity, and each magnetometer the world's field, a passing disturbance, an
offset in the body's axes, and a lag. Fields are in units of the first one measured.
"""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array
from netfilter.geometry.attitudes import rotation_of, skew
from netfilter.models.motion.gyro import GyroMotion, Turn
from netfilter.models.sensors.imu import InertialSensors
from netfilter.records import record

ATTITUDE, BIAS = slice(0, 3), slice(3, 6)
_EYE = np.eye(3)

_UNKNOWN, _LOST, _ALIGNED = 4.0, 0.5, 0.1
"""Variances of an angle: at the start, above which it is set afresh, and just after that."""
_SMOOTHING_SECONDS, _REST_SECONDS = 0.5, 1.0
_REST_RATE, _REST_FORCE, _REST_NOISE = 0.02, 0.3, 6e-4
_ACTIVITY_SECONDS, _VELOCITY_PER_ACCELERATION = 2.0, 0.06
_FIELD, _OFFSET, _LAG = 0.3, 0.015, 0.02
"""Deviations at the start."""
_DISTURBANCE_SECONDS, _SLOW_WALK, _LAG_NOISE = 3.0, 1e-4, 3e-4
_RESTLESS_DISTURBANCE, _RESTLESS_OFFSET = 0.7, 0.01
"""These are per second and in the disturbance's square, since a strong one changes fast."""
_SURPRISE = 4.0
"""A squared innovation above this, in deviations, is taken for a new magnet."""


@record
@dataclass
class Navigation:
    rotation: Array
    states: Array
    covariance: Array
    smoothed: Array
    """The smoothed rate and then each smoothed force, shape (1 + accelerometers, 3)."""
    activities: Array
    """Each accelerometer's mean squared horizontal acceleration."""
    field_units: Array
    """The unit of each magnetometer, which is 0 until it is first used."""
    still_seconds: float = 0.0

    @classmethod
    def unknown(cls, motion: GyroMotion, sensors: InertialSensors) -> "Navigation":
        forces, fields = sensors.accelerometers, sensors.magnetometers
        variances = np.array(
            [*[_UNKNOWN] * 3, *[motion.bias**2] * 3, *[1.0] * (2 * forces + 9 * fields)]
        )
        return cls(
            np.eye(3),
            0 * variances,
            np.diag(variances),
            np.zeros((1 + forces, 3)),
            np.zeros(forces),
            np.zeros(fields),
        )

    def copy(self) -> "Navigation":
        return Navigation(*map(copy, vars(self).values()))

    def shift(self, change: Array) -> None:
        self.rotation = rotation_of(change[ATTITUDE]) @ self.rotation
        self.states[3:] += change[3:]


class Navigator:
    """Takes one step, in place, and sums the log-likelihood of what it absorbs."""

    def __init__(self, motion: GyroMotion, sensors: InertialSensors, state: Navigation, turn: Turn):
        self._motion, self._sensors, self._state, self._turn = motion, sensors, state, turn
        self.log_likelihood = 0.0

    def advance(self, forces: dict[int, Array], fields: dict[int, Array]) -> None:
        """Vectors are in the body's axes, by the number of their sensor among its kind."""
        self._predict(forces)
        if self._is_at_rest(forces):
            noise = _REST_NOISE**2 / self._turn.seconds
            self._absorb(
                self._reader(BIAS.start, 3), self._turn.mean_rate - self._state.states[BIAS], noise
            )
        for number, force in forces.items():
            self._absorb_force(number, force, len(forces))
        for number, field in fields.items():
            self._absorb_field(number, field)

    def _predict(self, forces: dict[int, Array]) -> None:
        state, turn, motion, seconds = self._state, self._turn, self._motion, self._turn.seconds
        rotation = (
            state.rotation @ turn.rotation @ rotation_of(-turn.sensitivity @ state.states[BIAS])
        )
        # One Newton step removes the rounding that would build up.
        state.rotation = rotation @ (1.5 * _EYE - 0.5 * rotation.T @ rotation)
        transition, added = np.eye(len(state.states)), np.zeros(len(state.states))
        transition[ATTITUDE, BIAS] = -state.rotation @ turn.sensitivity
        added[ATTITUDE] = (motion.noise**2 + (motion.scale_noise * turn.speed) ** 2) * seconds
        added[ATTITUDE] += min(turn.blind_variance, _UNKNOWN)
        added[BIAS] = motion.bias_walk**2 * seconds
        for number, force in forces.items():
            velocity, in_world = slice(6 + 2 * number, 8 + 2 * number), state.rotation @ force
            state.states[velocity] += seconds * in_world[:2]
            transition[velocity, ATTITUDE] = -seconds * skew(in_world)[:2]
            added[velocity] = _SLOW_WALK * seconds
        kept = math.exp(-seconds / _DISTURBANCE_SECONDS)
        for number in np.flatnonzero(state.field_units).tolist():
            field, disturbance, offset, _ = self._magnetic(number)
            state.states[disturbance] *= kept
            transition[disturbance, disturbance] *= kept
            strength = seconds * state.states[disturbance] @ state.states[disturbance]
            added[field] = _SLOW_WALK**2 * seconds
            added[disturbance] = (
                self._sensors.disturbance**2 * (1 - kept**2) + _RESTLESS_DISTURBANCE * strength
            )
            added[offset] = _SLOW_WALK**2 * seconds + _RESTLESS_OFFSET * strength
        state.covariance = transition @ state.covariance @ transition.T + np.diag(added)

    def _is_at_rest(self, forces: dict[int, Array]) -> bool:
        """Then the gyroscope reads its own bias. A steady turn must not pass for that."""
        state, turn = self._state, self._turn
        is_still = not turn.blind_variance
        share = 1 - math.exp(-turn.seconds / _SMOOTHING_SECONDS)
        for row, vector in [(0, turn.mean_rate), *((1 + n, force) for n, force in forces.items())]:
            change = vector - state.smoothed[row]
            state.smoothed[row] += share * change
            # A short step averages away less noise.
            limit = (_REST_FORCE if row else _REST_RATE) ** 2 * max(1, 0.03 / turn.seconds)
            is_still &= change @ change < limit
        doubt = 2 * math.sqrt(state.covariance[BIAS, BIAS].trace())
        is_still &= math.dist(state.smoothed[0], state.states[BIAS]) < _REST_RATE / 2 + doubt
        state.still_seconds = state.still_seconds + turn.seconds if is_still else 0.0
        return state.still_seconds > _REST_SECONDS

    def _absorb_force(self, number: int, force: Array, count: int) -> None:
        """Accelerations average out, because the body's velocity stays small."""
        state, seconds, first = self._state, self._turn.seconds, 6 + 2 * number
        in_world = state.rotation @ force
        if not self._is_level:
            sideways = math.hypot(*in_world[:2])
            axis = np.array([in_world[1], -in_world[0], 0]) / sideways if sideways else _EYE[0]
            state.rotation = rotation_of(math.atan2(sideways, in_world[2]) * axis) @ state.rotation
            self._restart(slice(0, 2), _ALIGNED)
            self._restart(slice(6, 6 + 2 * self._sensors.accelerometers), 1.0)
            return
        share = 1 - math.exp(-seconds / _ACTIVITY_SECONDS)
        state.activities[number] += share * (in_world[:2] @ in_world[:2] - state.activities[number])
        density = (
            self._sensors.velocity**2 + _VELOCITY_PER_ACCELERATION**2 * state.activities[number]
        )
        # Sensors on one body share its velocity, so together they say no more of it than one.
        self._absorb(
            self._reader(first, 2), -state.states[first : first + 2], count * density / seconds
        )

    def _absorb_field(self, number: int, measured: Array) -> None:
        state, turn = self._state, self._turn
        if not self._is_level:
            return  # with no vertical, and no dip yet, a field says nothing of north
        if not state.field_units[number] or state.covariance[2, 2] > _LOST:
            self._meet_field(number, measured)
            return
        field, disturbance, offset, lag = self._magnetic(number)
        in_world = state.states[disturbance] + (0, *state.states[field])
        in_body = state.rotation.T @ in_world
        drift = skew(turn.mean_rate) @ in_body
        expected = in_body + state.states[offset] + state.states[lag] * drift
        innovation = measured / state.field_units[number] - expected
        reader = self._reader(offset.start, 3)
        reader[:, ATTITUDE], reader[:, lag] = state.rotation.T @ skew(in_world), drift
        reader[:, field], reader[:, disturbance] = state.rotation.T[:, 1:], state.rotation.T
        noise = (self._sensors.field_noise**2 + (_LAG_NOISE * turn.speed) ** 2) / turn.seconds
        surprise = innovation @ np.linalg.solve(
            reader @ state.covariance @ reader.T + noise * _EYE, innovation
        )
        if surprise > _SURPRISE:  # it may stand in the room or ride on the body; turning will tell
            either = np.arange(disturbance.start, offset.stop)
            state.covariance[either, either] += innovation @ innovation * (1 - _SURPRISE / surprise)
        self._absorb(reader, innovation, noise)

    def _meet_field(self, number: int, measured: Array) -> None:
        """Face north, if the heading is unknown, and take this field as the first reference."""
        state, in_world = self._state, self._state.rotation @ measured
        if state.covariance[2, 2] > _LOST:
            state.rotation = rotation_of(math.atan2(*in_world[:2]) * _EYE[2]) @ state.rotation
            self._restart(slice(2, 3), 2 * _ALIGNED)
            self._restart(slice(6, 6 + 2 * self._sensors.accelerometers), 1.0)
        if not state.field_units[number]:
            unit = state.field_units[number] = np.linalg.norm(measured)
            field, disturbance, offset, lag = self._magnetic(number)
            deviations = _FIELD, self._sensors.disturbance, _OFFSET, _LAG
            for part, deviation in zip(
                (field, disturbance, offset, slice(lag, lag + 1)), deviations, strict=True
            ):
                self._restart(part, deviation**2)
            state.states[field] = math.hypot(*in_world[:2]) / unit, in_world[2] / unit

    def _absorb(self, reader: Array, innovation: Array, noise: float) -> None:
        state = self._state
        crossed = reader @ state.covariance
        spread = crossed @ reader.T + noise * np.eye(len(reader))
        precision = np.linalg.inv(spread)
        state.shift(innovation @ precision @ crossed)
        covariance = state.covariance - crossed.T @ precision @ crossed
        state.covariance = (covariance + covariance.T) / 2
        surprise = innovation @ precision @ innovation
        self.log_likelihood -= (surprise + math.log(np.linalg.det(spread))) / 2

    def _restart(self, part: slice, variance: float) -> None:
        covariance = self._state.covariance
        covariance[part] = covariance[:, part] = self._state.states[part] = 0
        np.fill_diagonal(covariance[part, part], variance)

    def _reader(self, first: int, size: int) -> Array:
        return np.eye(size, len(self._state.states), first)

    def _magnetic(self, number: int) -> tuple[slice, slice, slice, int]:
        """Locate the field's north and up parts, the disturbance, the offset and the lag."""
        first = 6 + 2 * self._sensors.accelerometers + 9 * number
        return (
            slice(first, first + 2),
            slice(first + 2, first + 5),
            slice(first + 5, first + 8),
            first + 8,
        )

    @property
    def _is_level(self) -> bool:
        return max(self._state.covariance[0, 0], self._state.covariance[1, 1]) < _LOST
