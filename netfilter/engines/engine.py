"""What the coordinator asks of an engine, and the engine that stays in one process."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from netfilter.arrays import Array
from netfilter.engines.host import Deployment, Host, Readout, Tally


class Stimulus(NamedTuple):
    """What the sensors deliver at one step of one block."""

    block: int
    step: int
    observations: Array
    regressors: Array


class Engine(Protocol):
    def readouts(self, stimuli: Iterable[Stimulus]) -> Iterator[Readout]:
        """One for each stimulus, in turn."""

    def tallies(self) -> list[Tally]:
        """One for each algorithm, over all nodes."""

    def processes(self) -> list[int]:
        """For each node, the id of the process that runs it."""


class LocalEngine:
    def __init__(self, deployment: Deployment):
        self._rounds = deployment.rounds
        self._nodes = len(deployment.network.topology)
        self._host = Host(deployment, [0] * self._nodes, 0)

    def readouts(self, stimuli: Iterable[Stimulus]) -> Iterator[Readout]:
        for stimulus in stimuli:
            self._host.begin_step(*stimulus)
            for _ in range(self._rounds - 1):
                self._host.deliver()
            yield self._host.finish_step()

    def tallies(self) -> list[Tally]:
        return self._host.tallies()

    def processes(self) -> list[int]:
        return [self._host.process()] * self._nodes
