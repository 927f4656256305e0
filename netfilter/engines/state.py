"""All that a node carries from step to step under one algorithm."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netfilter.arrays import Mask
from netfilter.beliefs.belief import Belief
from netfilter.network.messages import Transmissions
from netfilter.network.wire import Packet
from netfilter.records import record


@record
@dataclass
class PastStep:
    """What a node needs in order to take a step again, when a message for it comes late."""

    belief: Belief
    memory: dict[Any, Any]
    """The node's belief and memory are those from before the step."""
    inboxes: dict[int, list[Packet]] = field(default_factory=dict)
    """The packets that have come for each round."""
    sent: dict[tuple[int, int, int | None], Mask] = field(default_factory=dict)
    """The runs in which a message has left, by its round, kind and origin."""
    suspicions: dict[str, Any] = field(default_factory=dict)

    def unsent(self, messages: list[Transmissions], round_: int) -> list[Transmissions]:
        """Keep the part of a round's messages that has not left before, and note it as leaving."""
        before, news = dict(self.sent), []
        for message in messages:
            fresh, origins = message.sending.copy(), message.origins
            for n, runs in enumerate(message.sending):
                key = round_, int(message.kind), None if origins is None else origins.item(n)
                self.sent[key] = runs | self.sent.get(key, False)
                fresh[n] &= ~before.get(key, np.False_)
            news.append(message._replace(runs=fresh))
        return news


@record
@dataclass
class NodeState:
    """All that one node, or a batch of them, carries from step to step."""

    belief: Any = None
    """The belief, which is None before the first step and while the node is dead."""
    memory: dict[Any, Any] = field(default_factory=dict)
    """Whatever else the protocol remembers."""
    in_burst: Mask | None = None
    """The links of the node that are in a burst of loss, shape (links, runs)."""
    past: dict[int, PastStep] = field(default_factory=dict)
    """The steps that a late message may reopen, on a network with delay."""
    in_flight: list[Packet] = field(default_factory=list)
    """The packets that are on their way to the node."""
    suspicions: dict[str, Any] = field(default_factory=dict)
    """What a robust filter's node holds of other nodes."""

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
