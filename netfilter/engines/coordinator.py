"""The coordinator feeds sensors to an engine and collects what the nodes estimate.

It alone holds the truth, and it takes no part in fusion.
"""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.engines.engine import Engine, LocalEngine, Stimulus
from netfilter.engines.host import Deployment
from netfilter.engines.placement import Actors
from netfilter.filters.belief import Belief
from netfilter.models.sensors import Measurement
from netfilter.protocols.node import Algorithm
from netfilter.randomness import stream
from netfilter.scenario.experiment import Experiment


class Outcome(NamedTuple):
    """One step of one block of runs."""

    runs: range
    step: int
    truth: Array
    """(runs, k, m)."""
    estimates: Array
    """(algorithms, nodes, runs, k, m)."""


def open_engine(
    experiment: Experiment, name: str, actors: Actors
) -> AbstractContextManager[Engine]:
    deployment = Deployment(experiment.algorithms, experiment.network, experiment.seed)
    if name == "local":
        return nullcontext(LocalEngine(deployment))
    from netfilter.engines.ray_engine import ray_engine

    return ray_engine(deployment, actors)


def coordinate(experiment: Experiment, engine: Engine) -> Iterator[Outcome]:
    in_flight: deque[tuple[range, int, Array]] = deque()

    def stimuli() -> Iterator[Stimulus]:
        for block, runs in enumerate(experiment.blocks):
            for step, scene in enumerate(experiment.world.scenes(block, runs)):
                in_flight.append((runs, step, scene.truth))
                yield Stimulus(block, step, scene.observations, scene.regressors)

    for estimates in engine.estimates(stimuli()):
        yield Outcome(*in_flight.popleft(), estimates)


def warm_up(algorithm: Algorithm) -> None:
    """Compile every kernel that the algorithm's nodes can call.

    Numba's cache has no lock, so this must happen before several actors try it at once.
    """
    rng, (k, m) = stream(0, "warm-up"), algorithm.filter.manifold.shape
    sensors = {noise.independent: i for i, noise in enumerate(algorithm.filter.sensors.noises)}
    measurements = [Measurement(i, np.zeros((1, k, m)), np.eye(k)[None]) for i in sensors.values()]
    particles = algorithm.filter.update(algorithm.filter.prior(1), measurements, rng, Counter())
    beliefs: list[Belief] = [particles]
    if summary := algorithm.summary:
        beliefs.append(summary.combine([summary.fit(particles)], np.ones((1, 1))))
    for belief in beliefs:
        belief.estimate()
        belief.draw(1, rng, Counter())
