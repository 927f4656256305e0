"""What real inertial sensors go through, fed to the streaming filter at 50 Hz."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import netfilter

TIME = np.arange(1500) / 50
UP, FIELD = np.array([0, 0, 9.81]), np.array([0, 19, -44])


def sensed(headings=0.0, acceleration=0.0):
    """Give the attitudes of a tilted body with these headings in degrees, and its readings."""
    rng = np.random.default_rng(3)
    turns = Rotation.from_rotvec(np.outer(headings + 0 * TIME, [0, 0, 1]), degrees=True)
    truth = turns * Rotation.from_euler("xy", [8, -5], degrees=True)
    rates = np.vstack([np.zeros(3), 50 * (truth[:-1].inv() * truth[1:]).as_rotvec()])
    readings = rates, truth.inv().apply(UP + acceleration), truth.inv().apply(FIELD)
    noises = 0.002, 0.02, 0.3
    return truth, *(rng.normal(each, size) for each, size in zip(readings, noises, strict=True))


def errors(truth, *readings, seconds=0.02):
    """Give the error at every sample in degrees, and every warning."""
    tracker, found, warnings = netfilter.AttitudeTracker(), [], set()
    for sample in zip(seconds + 0 * TIME, *readings, strict=True):
        found.append(tracker.update(*sample))
        warnings.update(tracker.health.warnings)
    return np.degrees((Rotation.concatenate(found) * truth.inv()).magnitude()), " ".join(warnings)


def test_a_healthy_unit_has_no_warning():
    found, warnings = errors(*sensed(40 * np.sin(TIME)))
    assert (found[250:].max() < 1, warnings) == (True, "")


def test_a_start_that_is_upside_down_is_mended_in_seconds():
    shaking = np.outer(22 * np.cos(11 * TIME) * (TIME < 1), [0.2, 0.2, -1])
    assert errors(*sensed(50, shaking))[0][500:].max() < 2


def test_a_bad_first_sample_and_a_long_gap_are_forgotten():
    truth, gyr, acc, mag = sensed(70)
    acc[0] = 0.1, 0, -0.05
    found, _ = errors(truth, gyr, acc, mag, seconds=np.where(TIME == 15, 3e8, 0.02))
    assert max(found[700], found[-1]) < 1


def test_at_rest_without_a_compass_it_does_not_turn():
    truth, gyr, acc, _ = sensed()
    warming = np.radians(np.add([0.12, -0.1, 0.2], np.outer(TIME, [0.001, 0, -0.001])))
    assert np.ptp(errors(truth, gyr + warming, acc)[0][100:]) < 0.5


def test_a_slow_turntable_is_no_bias():
    assert errors(*sensed(1.2 * TIME))[0][250:].max() < 1


def test_after_a_clipped_turn_it_returns_to_the_compass_and_says_so():
    truth, gyr, acc, mag = sensed(170 * np.clip((TIME - 6) / 0.4, 0, 1))
    found, warnings = errors(truth, gyr.clip(-4.4, 4.4), acc, mag)
    assert (found.max() > 50, found[-1] < 1, "found afresh" in warnings) == (True, True, True)


def test_a_magnet_neither_tilts_nor_turns_it_and_is_named():
    truth, gyr, acc, mag = sensed(30 * np.sin(TIME) * (TIME > 6.3))
    mag += truth.inv().apply(np.outer(np.exp(-((TIME - 18) ** 2)), [30, 10, 20]))
    found, warnings = errors(truth, gyr, acc, mag)
    assert (found[250:].max() < 3, "strength or dip" in warnings) == (True, True)


@pytest.mark.parametrize("offset", [0, 0.3])
def test_a_walk_with_turns_keeps_its_heading(offset):
    course = 180 * sum(np.clip((TIME - start) / 3, 0, 1) for start in (10, 22))
    speed = 1.3 * np.clip(TIME / 2 - 1, 0, 1)
    velocity = speed * np.array([np.cos(np.radians(course)), np.sin(np.radians(course)), 0 * TIME])
    velocity[2] = 0.1 * speed * np.sin(12 * TIME)
    truth, gyr, acc, mag = sensed(course, np.gradient(velocity.T, TIME, axis=0))
    found, _ = errors(truth, gyr, acc + np.array([offset, 0, 0]), mag)
    assert np.sqrt(np.mean(found**2)) < 4 + 5 * offset
