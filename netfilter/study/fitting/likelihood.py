"""Fits κ and noise levels by the marginal likelihood of a recording. The truth plays no part."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import LOG_EVIDENCE
from netfilter.errors import InputError
from netfilter.models.sensors.base import Likelihood
from netfilter.models.world import RecordedWorld
from netfilter.scenario import schema
from netfilter.scenario.algorithms import build_filter
from netfilter.scenario.experiment import Experiment
from netfilter.scenario.writing import to_toml
from netfilter.study.fitting.replay import first_steps, replay, value_at, with_values
from netfilter.study.fitting.search import maximize
from netfilter.study.fitting.walks import kappa_of_equal_steps
from netfilter.writing import atomically

_PIECE, _MOST_STEPS = 100, 4000
"""The guided filter takes pieces of a long recording side by side, which is many times faster."""
_PARTICLES = 100
_NEPERS_PER_DECIBEL = math.log(10) / 10
_INERTIAL_KEYS = ("motion.noise", "sensors.velocity", "sensors.field_noise")


def fit_by_likelihood(
    experiment: Experiment,
    keys: Sequence[str] | None,
    steps: int | None,
    say: Callable[[str], None],
) -> dict[str, Any]:
    scenario, world = experiment.scenario, experiment.world
    if not isinstance(world, RecordedWorld):
        raise InputError("there is no recording to fit: give one with --data")
    entry = _filter_for(scenario)
    pieces = (_PIECE, _MOST_STEPS) if entry.filter == "guided" else ()
    world = first_steps(world, steps or scenario.steps, *pieces)
    if world.observations.shape[1] < 2 or np.isnan(world.observations).all():
        raise InputError("a fit needs measurements from at least two steps")
    starts = {key: _start(experiment, key) for key in keys or _usual_keys(scenario)}
    ends = np.cumsum([len(start) for start in starts.values()])

    def values_at(point: Array) -> dict[str, Any]:
        parts = zip(starts, np.split(point, ends[:-1]), strict=True)
        return {key: _value(key, part) for key, part in parts}

    def log_likelihood(point: Array) -> float:
        model = experiment.model_for(with_values(scenario, values_at(point)))
        events, total = Counter[str](), 0.0
        for _, measurements, _ in replay(build_filter(entry, model), world, scenario.seed, events):
            if isinstance(model.sensors, Likelihood):
                total += model.sensors.log_normalizer(measurements)
        return float(np.nan_to_num(total + events[LOG_EVIDENCE], nan=-1e300))

    used = math.prod(world.observations.shape[:2])
    say(f"Fitting {ends[-1]} value(s) to {used:,} steps with the {entry.filter} filter")
    point, deviations = maximize(log_likelihood, np.concatenate(list(starts.values())))
    values = values_at(point)
    if entry.filter == "guided" and "motion.kappa" in values:
        values["motion.kappa"] = kappa_of_equal_steps(experiment.manifold, values["motion.kappa"])
    for key, part in zip(starts, np.split(deviations, ends[:-1]), strict=True):
        sizes = (
            f"{d / _NEPERS_PER_DECIBEL:.2g} dB" if _is_level(key) else f"{100 * d:.2g}%"
            for d in part
        )
        say(
            f"{key}: "
            + (
                f"to within about {', '.join(sizes)}"
                if part.max() < 1
                else "the recording hardly determines it"
            )
        )
    return {key: _rounded(value) for key, value in values.items()}


def write_fitted(path: Path, scenario: schema.Scenario, values: dict[str, Any]) -> None:
    tuning = [key for key in scenario.tuning if key not in values]
    with atomically(path) as partial:
        partial.write_text(
            to_toml(with_values(scenario, values | {"tuning": tuning})), encoding="utf-8"
        )


def _filter_for(scenario: schema.Scenario) -> schema.Algorithm:
    if (
        scenario.motion.kind not in ("vmf-walk", "custom", "gyro")
        or scenario.sensors.kind == "projected"
    ):
        raise InputError(
            "a fit needs the motion 'vmf-walk', 'gyro' or your own, and sensors with a "
            "likelihood; "
            f"this has '{scenario.motion.kind}' and '{scenario.sensors.kind}'"
        )
    name: Any = {"imu": "inertial", "csi": "bingham"}.get(scenario.sensors.kind, "guided")
    return schema.Algorithm(protocol="isolated", filter=name, particles=_PARTICLES)


def _usual_keys(scenario: schema.Scenario) -> Sequence[str]:
    if scenario.sensors.kind == "imu":
        return _INERTIAL_KEYS
    keys = ["sensors.snr_db", *["motion.kappa"] * (scenario.motion.kind == "vmf-walk")]
    return keys[scenario.sensors.kind == "custom" and not value_at(scenario, keys[0]) :]


def _is_level(key: str) -> bool:
    return key == "sensors.snr_db"


def _start(experiment: Experiment, key: str) -> Array:
    """In logarithms, so that one width of probe suits all keys."""
    value = value_at(experiment.scenario, key)
    if _is_level(key) and hasattr(experiment.scenario.sensors, "snr_db"):
        return _NEPERS_PER_DECIBEL * np.array((value or [0.0])[: len(experiment.network.topology)])
    is_number = type(value) is float or (type(value) is int and ".parameters." in key)
    if not key.startswith(("motion.", "sensors.")) or not is_number or value < 0:
        raise InputError(f"--key {key}: should be a positive real number of [motion] or [sensors]")
    return np.log([value or 1.0])


def _value(key: str, part: Array) -> Any:
    return (part / _NEPERS_PER_DECIBEL).tolist() if _is_level(key) else math.exp(part[0])


def _rounded(value: Any) -> Any:
    return (
        [round(level, 2) for level in value] if isinstance(value, list) else float(f"{value:.4g}")
    )
