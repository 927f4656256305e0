"""All that a node carries from step to step under one algorithm."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netfilter.arrays import Mask
from netfilter.network.messages import Message
from netfilter.network.wire import Packet


@dataclass
class PastStep:
    """What a node needs in order to take a step again, when a message for it comes late."""

    memory: Any
    """As it was before the step."""
    inboxes: dict[int, list[Packet]] = field(default_factory=dict)
    """By round."""
    sent: dict[tuple[int, int, int | None], Mask] = field(default_factory=dict)
    """By round, kind and origin: the runs in which such a message has left."""

    def unsent(self, messages: list[Message], round_: int) -> list[Message]:
        """The part of a round's messages that has not left before, which is noted as leaving."""
        before, news = dict(self.sent), []
        for message in messages:
            fresh, origins = message.sending.copy(), message.origins
            for n, runs in enumerate(message.sending):
                key = round_, int(message.kind), None if origins is None else origins.item(n)
                self.sent[key] = runs | self.sent.get(key, False)
                fresh[n] &= ~before.get(key, np.False_)
            news.append(message._replace(runs=fresh))
        return news


@dataclass
class NodeState:
    memory: Any = None
    running: bool = False
    """False before the first step, and while the node is dead."""
    in_burst: Mask | None = None
    """Which of its links are in a burst of loss."""
    past: dict[int, PastStep] = field(default_factory=dict)
    """By step, on networks with delay."""
    in_flight: list[Packet] = field(default_factory=list)
    """Those that are on their way to it."""

    def take_due(self, step: int) -> tuple[int, int]:
        """File the packets that land now under their own steps.

        Returns the earliest step that has changed, and the frames that came too late for any.
        """
        earliest, too_late = step, 0
        for packet in self.in_flight:
            own_step, round_ = packet.slot
            if packet.due <= step and own_step in self.past:
                self.past[own_step].inboxes.setdefault(round_, []).append(packet)
                earliest = min(earliest, own_step)
            elif packet.due <= step:
                too_late += int(np.count_nonzero(packet.picks >= 0))
        self.in_flight = [packet for packet in self.in_flight if packet.due > step]
        return earliest, too_late
