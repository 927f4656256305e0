"""The coordinator feeds sensors to an engine and collects what the nodes estimate.

It alone holds the truth, and it takes no part in fusion.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from netfilter.engines.engine import Engine, LocalEngine, Stimulus
from netfilter.engines.host import Deployment, Readout
from netfilter.engines.placement import Actors
from netfilter.models.world import Scene
from netfilter.scenario.experiment import Experiment


class Outcome(NamedTuple):
    """One step of one block of runs."""

    runs: range
    step: int
    scene: Scene
    readout: Readout


def open_engine(
    experiment: Experiment, name: str, actors: Actors
) -> AbstractContextManager[Engine]:
    size = experiment.manifold.dimension if experiment.wants_covariances else 0
    deployment = Deployment(experiment.algorithms, experiment.network, experiment.seed, size)
    if name == "local":
        return nullcontext(LocalEngine(deployment))
    from netfilter.engines.ray_engine import ray_engine

    return ray_engine(deployment, actors)


def coordinate(experiment: Experiment, engine: Engine) -> Iterator[Outcome]:
    in_flight: deque[tuple[range, int, Scene]] = deque()

    def stimuli() -> Iterator[Stimulus]:
        for block, runs in enumerate(experiment.blocks):
            for step, scene in enumerate(experiment.world.scenes(block, runs)):
                in_flight.append((runs, step, scene))
                yield Stimulus(block, step, scene.observations, scene.regressors)

    for readout in engine.readouts(stimuli()):
        yield Outcome(*in_flight.popleft(), readout)


def warm_up(experiment: Experiment) -> None:
    """Compile the kernels that the nodes will call, by running a miniature of the experiment.

    Numba's cache has no lock, so this must happen before several actors try it at once.
    """
    miniature = experiment.miniature()
    with open_engine(miniature, "local", None) as engine:
        deque(coordinate(miniature, engine), maxlen=0)
