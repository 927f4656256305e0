"""What the coordinator asks of an engine, and the engine that stays in one process."""

import os
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from netfilter.engines.deployment import Deployment, Readout, Resumption, Snapshot, Stimulus
from netfilter.engines.host import Host


class CrewLostError(Exception):
    """An actor or its machine has gone. The block can go on from its last checkpoint."""


class Order(NamedTuple):
    stimulus: Stimulus
    wants_snapshot: bool = False
    is_last: bool = False


class Process(NamedTuple):
    machine: str
    pid: int


class Crew(Protocol):
    """The hosts that run one block together."""

    steps_ahead: int
    """How many orders it likes to hold."""
    processes: list[Process]
    """The one that runs each node."""

    def submit(self, order: Order) -> None: ...

    def collect(self) -> tuple[Readout, Snapshot | None]:
        """The outcome of the oldest order. May raise `CrewLostError`."""


class Engine(Protocol):
    def has_room(self) -> bool:
        """Whether CPUs are idle."""

    def hire(self, deployment: Deployment, resumption: Resumption) -> Crew:
        """May raise `CrewLostError`."""

    def dismiss(self, crew: Any) -> None: ...

    def next_ready(self, crews: Sequence[Any]) -> int:
        """Wait until one of the crews has something to collect, and give its place."""


class LocalCrew:
    steps_ahead = 1

    def __init__(self, deployment: Deployment, resumption: Resumption):
        nodes = len(deployment.network.topology)
        self.processes = [Process("local", os.getpid())] * nodes
        self._rounds, self._orders = deployment.rounds, deque[Order]()
        self._host = Host(deployment, [0] * nodes, 0, resumption)

    def submit(self, order: Order) -> None:
        self._orders.append(order)

    def collect(self) -> tuple[Readout, Snapshot | None]:
        stimulus, wants_snapshot, is_last = self._orders.popleft()
        self._host.begin_step(stimulus)
        for _ in range(self._rounds - 1):
            self._host.deliver()
        return self._host.finish_step(), self._host.snapshot(is_last) if wants_snapshot else None


class LocalEngine:
    def __init__(self) -> None:
        self._is_idle = True

    def has_room(self) -> bool:
        return self._is_idle

    def hire(self, deployment: Deployment, resumption: Resumption) -> LocalCrew:
        self._is_idle = False
        return LocalCrew(deployment, resumption)

    def dismiss(self, crew: LocalCrew) -> None:
        self._is_idle = True

    def next_ready(self, crews: Sequence[LocalCrew]) -> int:
        return 0
