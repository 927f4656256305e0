"""Where the truth and the measurements come from: a simulation or a recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from netfilter.arrays import Array, to_cloud
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.motion import VmfWalk
from netfilter.models.sensors import PointwiseSensors
from netfilter.randomness import stream


class Scene(NamedTuple):
    """One step of a block of runs."""

    truth: Array
    """(runs, k, m); NaN where it is unknown."""
    observations: Array
    """(nodes, runs, k, m)."""
    regressors: Array
    """(nodes, runs, k, k)."""


@dataclass(frozen=True)
class SimulatedWorld:
    manifold: Stiefel
    motion: VmfWalk
    sensors: PointwiseSensors
    seed: int
    steps: int

    def scenes(self, block: int, runs: range) -> Iterator[Scene]:
        start = self.manifold.random_point(stream(self.seed, "start", block), len(runs), 1)
        state = to_cloud(start)
        for step in range(self.steps):
            state = self.motion.move(state, stream(self.seed, "motion", block, step))
            truth = state[..., 0]
            yield Scene(
                truth, *self.sensors.observe(truth, stream(self.seed, "sense", block, step))
            )


@dataclass(frozen=True)
class RecordedWorld:
    truth: Array
    """(runs, steps, k, m)."""
    observations: Array
    """(runs, steps, nodes, k, m)."""
    regressors: Array
    """(runs, steps, nodes, k, k)."""

    def scenes(self, block: int, runs: range) -> Iterator[Scene]:
        rows = slice(runs.start, runs.stop)
        for step in range(self.observations.shape[1]):
            yield Scene(
                self.truth[rows, step],
                self.observations[rows, step].swapaxes(0, 1).copy(),
                self.regressors[rows, step].swapaxes(0, 1).copy(),
            )


World = SimulatedWorld | RecordedWorld
