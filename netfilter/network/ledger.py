"""What the messages of one algorithm cost, summed over runs and steps."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.network.messages import Kind
from netfilter.network.topology import Topology

RADIO_COUNTERS = ("messages", "reals", "bytes")
LINK_COUNTERS = (*RADIO_COUNTERS, "dropped", "dropped_bytes", "withheld")

Form = tuple[Kind, int, int]
"""A frame's kind, its reals and its bytes."""


class Entries(NamedTuple):
    """A ledger as rows of whole numbers, which are quick to send."""

    links: Array
    """Sender, receiver, kind, and LINK_COUNTERS."""
    radio: Array
    """Sender, kind, and RADIO_COUNTERS."""


@dataclass
class Ledger:
    """Frames, as the nodes of one host book them."""

    sent: Counter[tuple[int, tuple[int, ...], Form]] = field(default_factory=Counter)
    """By sender and receivers: each gets a copy, whether it arrives or not."""
    dropped: Counter[tuple[int, int, Form]] = field(default_factory=Counter)
    withheld: Counter[tuple[int, int, Form]] = field(default_factory=Counter)
    """Never sent, because the link's budget was spent."""
    transmitted: Counter[tuple[int, Form]] = field(default_factory=Counter)
    """Each transmission once, however many neighbours hear it."""

    def book(
        self, sender: int, receiver: int, form: Form, sent: int, dropped: int, withheld: int
    ) -> None:
        self.sent[sender, (receiver,), form] += sent
        if dropped:
            self.dropped[sender, receiver, form] += dropped
        if withheld:
            self.withheld[sender, receiver, form] += withheld

    def entries(self) -> Entries:
        links = [
            (sender, receiver, kind, n, n * reals, n * size, 0, 0, 0)
            for (sender, receivers, (kind, reals, size)), n in self.sent.items()
            for receiver in receivers
        ]
        for (sender, receiver, (kind, _, size)), n in self.dropped.items():
            links.append((sender, receiver, kind, 0, 0, 0, n, n * size, 0))
        for (sender, receiver, (kind, _, _)), n in self.withheld.items():
            links.append((sender, receiver, kind, 0, 0, 0, 0, 0, n))
        radio = [
            (sender, kind, n, n * reals, n * size)
            for (sender, (kind, reals, size)), n in self.transmitted.items()
        ]
        return Entries(
            np.array(links, np.int64).reshape(-1, 3 + len(LINK_COUNTERS)),
            np.array(radio, np.int64).reshape(-1, 2 + len(RADIO_COUNTERS)),
        )


class Accounts(NamedTuple):
    """The ledgers of all hosts together."""

    links: Array
    """(links, kinds, LINK_COUNTERS)."""
    radio: Array
    """(nodes, kinds, RADIO_COUNTERS)."""

    @classmethod
    def empty(cls, topology: Topology) -> "Accounts":
        return cls(
            np.zeros((len(topology.links), len(Kind), len(LINK_COUNTERS)), np.int64),
            np.zeros((len(topology), len(Kind), len(RADIO_COUNTERS)), np.int64),
        )

    def add(self, entries: Entries, topology: Topology) -> None:
        links, radio = entries
        numbers = topology.link_numbers(links[:, 0], links[:, 1])
        np.add.at(self.links, (numbers, links[:, 2]), links[:, 3:])
        np.add.at(self.radio, (radio[:, 0], radio[:, 1]), radio[:, 2:])
