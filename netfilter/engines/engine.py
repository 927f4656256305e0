"""What the coordinator asks of an engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from netfilter.engines.deployment import Deployment, Resumption, Snapshot, StepInput, StepOutput


class WorkersLostError(Exception):
    """An actor or its machine has gone. The block can go on from its last checkpoint."""


class Process(NamedTuple):
    machine: str
    pid: int


class WorkerGroup(Protocol):
    """The partitions that run one block together."""

    steps_ahead: int
    """How many steps may be submitted before the first is collected."""
    processes: list[Process]
    """The one that runs each node."""

    def submit(self, step_input: StepInput) -> None: ...

    def collect(self) -> tuple[StepOutput, Snapshot | None]:
        """Wait for the oldest submitted step. This may raise `WorkersLostError`."""


class Engine(Protocol):
    def most_groups(self, nodes: int) -> int:
        """Count the blocks that it takes to keep all CPUs busy, on a graph of this size."""

    def has_room(self) -> bool:
        """Tell whether CPUs are idle."""

    def acquire(self, deployment: Deployment, resumption: Resumption) -> WorkerGroup:
        """May raise `WorkersLostError`."""

    def release(self, group: Any) -> None: ...

    def next_ready(self, groups: Sequence[Any]) -> int:
        """Wait until one of the groups has something to collect, and give its place."""
