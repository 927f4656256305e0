"""Chooses how long subspace trackers remember, by their score on a recording's first half."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from netfilter.errors import InputError
from netfilter.models.sensors.subspace import captured_energy
from netfilter.models.world import RecordedWorld
from netfilter.scenario import schema
from netfilter.scenario.algorithms import build_algorithm, build_filter
from netfilter.scenario.experiment import Experiment
from netfilter.study.fitting.replay import first_steps, replay, with_values

_STRIDE = 4
"""Every fourth candidate is tried, and then those around the best."""


def tuned(experiment: Experiment, say: Callable[[str], None]) -> Experiment:
    """With its `tuning` carried out. The steps that are scored play no part."""
    scenario, world = experiment.scenario, experiment.world
    if not scenario.tuning:
        return experiment
    if not isinstance(world, RecordedWorld) or scenario.steps < 4:
        raise InputError("tuning: needs a recording of at least four steps")
    half = first_steps(world, scenario.steps // 2)

    chosen = {}
    for key in scenario.tuning:
        if (name := _judge(scenario, key)) is None:
            continue
        say(f"Tuning {key} on the first half")

        @cache
        def score(value: Any, key: str = key, name: str = name) -> float:
            changed = with_values(scenario, {key: value})
            return _foresight(
                build_filter(changed.algorithms[name], experiment.model_for(changed)),
                half,
                scenario.seed,
            )

        candidates = _candidates(key, scenario.steps)
        place = candidates.index(max(candidates[::-_STRIDE], key=score))
        # On a tie the longer memory wins, as the second half has more steps behind it.
        chosen[key] = max(
            candidates[max(place - _STRIDE + 1, 0) : place + _STRIDE][::-1], key=score
        )
    scenario = with_values(scenario, chosen | {"tuning": []})
    model = experiment.model_for(scenario)
    algorithms = tuple(
        build_algorithm(name, entry, model, experiment.network, experiment.extensions)
        for name, entry in scenario.algorithms.items()
    )
    notes = (
        *experiment.notes,
        *(f"tuned on the first half: {key} = {value:g}" for key, value in chosen.items()),
    )
    return replace(experiment, scenario=scenario, model=model, algorithms=algorithms, notes=notes)


def _judge(scenario: schema.Scenario, key: str) -> str | None:
    """The algorithm whose filter a key is tuned for; None if there is none in this run."""
    for name, entry in scenario.algorithms.items():
        has_window = entry.filter in ("svd", "past")
        if key == (f"algorithms.{name}.window" if has_window else "motion.kappa"):
            return name
    return None


def _candidates(key: str, steps: int) -> list[Any]:
    if key == "motion.kappa":
        return [float(f"{10 ** (power / 4):.2g}") for power in range(41)]
    return sorted(
        {min(round(2 ** (power / 2)), steps) for power in range(2 * steps.bit_length() + 1)}
    )


def _foresight(node_filter: Any, world: RecordedWorld, seed: int) -> float:
    """Over the later part, when a long memory has had time to fill."""
    shares = [
        captured_energy(before.estimate(), measurements.values)
        for before, measurements, _ in replay(node_filter, world, seed, Counter())
    ]
    return float(np.nansum(shares[len(shares) // 4 :]))
