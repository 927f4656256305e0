"""The engine that drives all nodes in this process."""

import os
from collections import deque
from collections.abc import Sequence

from netfilter.engines.deployment import Deployment, Resumption, Snapshot, StepInput, StepOutput
from netfilter.engines.engine import Process
from netfilter.engines.partition import Partition


class LocalGroup:
    steps_ahead = 1

    def __init__(self, deployment: Deployment, resumption: Resumption):
        nodes = len(deployment.network.topology)
        self.processes = [Process("local", os.getpid())] * nodes
        self._rounds, self._pending = deployment.rounds, deque[StepInput]()
        self._partition = Partition(deployment, [0] * nodes, 0, resumption)

    def submit(self, step_input: StepInput) -> None:
        self._pending.append(step_input)

    def collect(self) -> tuple[StepOutput, Snapshot | None]:
        step_input = self._pending.popleft()
        self._partition.begin_step(step_input)
        for _ in range(self._rounds - 1):
            self._partition.deliver()
        output = self._partition.finish_step()
        if not step_input.wants_snapshot:
            return output, None
        return output, self._partition.snapshot(step_input.is_last)


class LocalEngine:
    def __init__(self) -> None:
        self._is_idle = True

    def most_groups(self, nodes: int) -> int:
        return 1

    def has_room(self) -> bool:
        return self._is_idle

    def acquire(self, deployment: Deployment, resumption: Resumption) -> LocalGroup:
        self._is_idle = False
        return LocalGroup(deployment, resumption)

    def release(self, group: LocalGroup) -> None:
        self._is_idle = True

    def next_ready(self, groups: Sequence[LocalGroup]) -> int:
        return 0
