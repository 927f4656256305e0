"""What the messages of one algorithm cost, summed over runs and steps."""

from collections.abc import Sequence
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

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        links = [np.zeros((0, 3 + len(LINK_COUNTERS)), np.int64), *(p.links for p in parts)]
        radio = [np.zeros((0, 2 + len(RADIO_COUNTERS)), np.int64), *(p.radio for p in parts)]
        return cls(np.concatenate(links), np.concatenate(radio))


class Ledger:
    """Frames, as some nodes book them. Nodes and links are known by their places."""

    def __init__(self, nodes: Array, senders: Array, receivers: Array):
        self._nodes, self._senders, self._receivers = nodes, senders, receivers
        self._counts: dict[Form, tuple[Array, Array]] = {}

    def book(
        self, form: Form, nodes: Array, transmitted: Array, links: Array, *outcomes: Array
    ) -> None:
        """Count each transmission once for its node, however many neighbours hear it.

        The outcomes are the frames that each link was given, those of them that it dropped, and
        those never sent because its budget was spent.
        """
        if form not in self._counts:
            by_link = np.zeros((3, len(self._senders)), np.int64)
            self._counts[form] = np.zeros(len(self._nodes), np.int64), by_link
        by_node, by_link = self._counts[form]
        np.add.at(by_node, nodes, transmitted)
        for total, outcome in zip(by_link, outcomes, strict=False):
            np.add.at(total, links, outcome)

    def take_entries(self) -> Entries:
        parts = []
        for (kind, reals, size), (on_air, (sent, dropped, withheld)) in self._counts.items():
            links = [self._senders, self._receivers, np.full_like(sent, kind), sent]
            links += [sent * reals, sent * size, dropped, dropped * size, withheld]
            radio = [self._nodes, np.full_like(on_air, kind), on_air, on_air * reals, on_air * size]
            parts.append(Entries(np.stack(links, 1)[sent + withheld > 0], np.stack(radio, 1)))
        self._counts.clear()
        return Entries.joined(parts)


class Accounts(NamedTuple):
    """The ledgers of all partitions together."""

    links: Array
    """The counters of each link, shape (links, kinds, LINK_COUNTERS)."""
    radio: Array
    """The counters of each node's radio, shape (nodes, kinds, RADIO_COUNTERS)."""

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
