"""Runs one filter on all of a recording's measurements, with no network in between."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from netfilter.beliefs.belief import Belief, Filter
from netfilter.models.sensors.base import Measurements
from netfilter.models.world import RecordedWorld
from netfilter.randomness import stream
from netfilter.scenario.schema import Scenario


def replay(
    node_filter: Filter, world: RecordedWorld, seed: int, events: Counter[str]
) -> Iterator[tuple[Belief, Measurements, Belief]]:
    """At each step, the belief before it, its measurements, and the belief after it."""
    runs = range(len(world.observations))
    belief = node_filter.prior(len(runs))
    for step, scene in enumerate(world.scenes(0, runs)):
        measurements = Measurements.of_all(scene.observations, scene.regressors, scene.inputs)
        before = belief
        belief = node_filter.update(before, measurements, stream(seed, "fit", step), events)
        yield before, measurements, belief


def first_steps(
    world: RecordedWorld, steps: int, piece: int | None = None, most: int | None = None
) -> RecordedWorld:
    """Without the truth. Runs are cut into pieces that become runs, of `most` steps in all."""
    steps = min(steps, world.observations.shape[1])
    count = -(-steps // (piece or steps))
    length = steps // count

    def cut(array: Any) -> Any:
        pieces = array[:, : count * length].reshape(len(array) * count, length, *array.shape[2:])
        return pieces[: max(1, most // length) if most else None]

    inputs = None if world.inputs is None else cut(world.inputs)
    return RecordedWorld(
        np.nan * cut(world.truth), cut(world.observations), cut(world.regressors), inputs
    )


def value_at(scenario: Scenario, key: str) -> Any:
    value: Any = scenario
    for part in _parts(key):
        value = value.get(part) if isinstance(value, dict) else getattr(value, part, None)
    return value


def with_values(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    def changed(owner: Any, parts: list[str], value: Any) -> Any:
        if not parts:
            return value
        if isinstance(owner, dict):
            return owner | {parts[0]: changed(owner[parts[0]], parts[1:], value)}
        return owner.model_copy(
            update={parts[0]: changed(getattr(owner, parts[0]), parts[1:], value)}
        )

    for key, value in values.items():
        scenario = changed(scenario, _parts(key), value)
    return scenario


def _parts(key: str) -> list[str]:
    """An algorithm's name may hold dots."""
    if key.startswith("algorithms."):
        name, _, last = key.removeprefix("algorithms.").rpartition(".")
        return ["algorithms", name, last]
    return key.split(".")
