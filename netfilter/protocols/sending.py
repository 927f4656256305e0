"""The verbs with which a node makes messages."""

from collections.abc import Iterable
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from netfilter.arrays import Array, field_size
from netfilter.caching import planned
from netfilter.errors import SimulationError
from netfilter.network.inbox import Inbox, Message
from netfilter.network.messages import Delivery, Kind, Transmissions
from netfilter.network.topology import Adjacency, Copies
from netfilter.protocols.knowledge import NodeKnowledge
from netfilter.summaries.summary import Summary

Receivers: TypeAlias = int | Iterable[int] | Adjacency | None
"""One neighbour's number, or several. None means all, and an `Adjacency` names each node's own."""


class SendingNode(NodeKnowledge):
    """A node's verbs for sending. Each gives a list to yield, and such lists can be added."""

    def send_measurement(
        self, to: Receivers = None, runs: ArrayLike | None = None
    ) -> list[Transmissions]:
        """Send its measurement to one neighbour, to some, or by default to all.

        It is sent in the runs that the mask `runs` marks, unless the whole of it is missing.
        """
        missing = np.isnan(self._given.observations)
        if np.count_nonzero(missing):
            runs = ~missing.all(axis=(1, 2)) & (True if runs is None else self._mask(runs))
        return self._transmit(Kind.MEASUREMENT, self._given.observations, to, runs)

    def send_summary(
        self, summary: Array, to: Receivers = None, runs: ArrayLike | None = None
    ) -> list[Transmissions]:
        """Send as much of a summary as `combine` needs, in the runs that the mask `runs` marks."""
        return self.send(self._summary.shared(np.asarray(summary)), to, runs)

    def send_estimate(
        self, estimate: Array, to: Receivers = None, runs: ArrayLike | None = None
    ) -> list[Transmissions]:
        """Send points (runs, k, m) as doubles, which the costs list as estimates."""
        return self._transmit(Kind.ESTIMATE, self._payload(estimate), to, runs)

    def send(
        self,
        values: ArrayLike,
        to: Receivers = None,
        runs: ArrayLike | None = None,
        bits: int | None = None,
    ) -> list[Transmissions]:
        """Send any array (runs, ...), as doubles or as block floats of `bits` bits each.

        Without `bits`, the key `summary_bits` applies. An array of a summary's size is then taken
        for a summary, and packed by its codec.
        """
        values = self._payload(values)
        if bits is not None and not (isinstance(bits, Integral) and 2 <= bits <= 32):
            raise SimulationError(f"bits: should be a whole number from 2 to 32, got {bits!r}")
        return self._transmit(
            Kind.SUMMARY, values, to, runs, int(bits) if bits else self._bits_of(values)
        )

    def forward(self, inbox: Iterable[Message], to: Receivers = None) -> list[Transmissions]:
        """Pass messages on, in the runs where they arrived. All but estimates name their origin."""
        return [each for got in Inbox.of(inbox).deliveries for each in self.pass_on(got, to)]

    # What follows serves the built-in protocols.

    def pass_on(self, got: Delivery, to: Receivers) -> list[Transmissions]:
        """Do as `forward` does, with one delivery."""
        copies = self._copies(to, got.receivers)
        if not len(copies.of):
            return []
        origins = None if got.kind == Kind.ESTIMATE else got.origins
        return [
            Transmissions(
                got.kind, got.receivers, got.values, copies, got.arrived, origins, got.bits
            )
        ]

    @property
    def _summary(self) -> Summary:
        if self._algorithm.summary is None:
            raise SimulationError("the protocol uses summaries, so its algorithm needs `summary`")
        return self._algorithm.summary

    def _payload(self, values: ArrayLike) -> Array:
        values = np.asarray(values)
        if values.shape[:1] != (self.runs,) or not values.size:
            raise SimulationError(
                f"a message needs a first axis of {self.runs} runs, not the shape {values.shape}"
            )
        return values

    def _bits_of(self, values: Array) -> int | None:
        """Give `summary_bits` for values that the summary's own codec cannot pack."""
        codec = self._algorithm.codecs.get(Kind.SUMMARY)
        is_summary = codec and codec.reals == values.size // len(values) * field_size(values)
        return None if is_summary else self._algorithm.protocol.summary_bits

    def _transmit(
        self,
        kind: Kind,
        values: Array,
        to: Receivers,
        runs: ArrayLike | None,
        bits: int | None = None,
    ) -> list[Transmissions]:
        places = self._given.places
        copies = self._given.listeners if to is None else self._copies(to, places)
        mask = None if runs is None else self._by_node(self._mask(runs))
        return [Transmissions(kind, places, self._by_node(values), copies, mask, None, bits)]

    def _copies(self, to: Receivers, places: Array) -> Copies:
        """Address one transmission from the node at each of these places."""
        if to is None or isinstance(to, Adjacency):
            return _addressed(to or self._algorithm.topology.adjacency, self.numbers, places)
        receivers = np.array(
            sorted(set(map(int, to if isinstance(to, Iterable) else [to]))), np.int64
        )
        return Copies(
            np.arange(len(places)).repeat(len(receivers)), np.tile(receivers, len(places))
        )


@planned
def _addressed(adjacency: Adjacency, nodes: Array, places: Array) -> Copies:
    return adjacency.of(nodes[places])
