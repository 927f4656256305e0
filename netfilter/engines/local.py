"""The engine that drives all nodes in this process."""

import os
from collections import deque
from collections.abc import Sequence

import numpy as np

from netfilter.engines.engine import Process
from netfilter.engines.shard import Shard
from netfilter.engines.simulation import Receipt, Share, Simulation, Span, Start


class _NoPeers:
    def send(self, receiver: int, content: bytes) -> None:
        raise LookupError(f"there is no shard {receiver}")

    def receive(self, sender: int) -> bytes:
        raise LookupError(f"there is no shard {sender}")


class LocalGroup:
    spans_ahead = scorers = 1
    span_seconds = 0.5

    def __init__(self, simulation: Simulation, start: Start):
        share = Share.whole(simulation.deployment)
        self.processes, self.placement = [Process("local", os.getpid())], np.zeros_like(share.nodes)
        self._shard = Shard(simulation, self.placement, share, start, _NoPeers())
        self._pending = deque[Span]()

    def submit(self, span: Span) -> None:
        self._pending.append(span)

    def collect(self) -> list[Receipt]:
        return [self._shard.run(self._pending.popleft())]


class LocalEngine:
    def __init__(self) -> None:
        self._is_idle = True

    def most_groups(self, nodes: int) -> int:
        return 1

    def has_room(self) -> bool:
        return self._is_idle

    def acquire(self, simulation: Simulation, start: Start) -> LocalGroup:
        self._is_idle = False
        return LocalGroup(simulation, start)

    def release(self, group: LocalGroup) -> None:
        self._is_idle = True

    def next_ready(self, groups: Sequence[LocalGroup]) -> int:
        return 0
