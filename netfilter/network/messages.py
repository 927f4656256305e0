"""Messages in bulk, as the network carries them: those of several nodes, in a block of runs.

Nodes that take a step together are known here by their places among themselves, and all others by
their numbers in the topology.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from netfilter.arrays import Array, Mask, to_reals
from netfilter.caching import planned
from netfilter.network.topology import Copies


class Kind(IntEnum):
    MEASUREMENT = 0
    SUMMARY = 1
    REPLY = 2
    """A summary sent in return for another."""
    ESTIMATE = 3
    INFORMATION = 4
    """A sum of log-likelihoods, to second order."""
    UPKEEP = 5
    """What builds and repairs a protocol's structure."""
    ACKNOWLEDGEMENT = 6
    """The radio's word that a frame arrived. No node sees it."""


@dataclass(slots=True)
class Transmissions:
    """Transmissions of one kind and size. A node may make any number of them."""

    kind: Kind
    senders: Array
    """The place of each transmission's sender, shape (transmissions,)."""
    values: Array
    """The real or complex payloads, shape (transmissions, runs, ...). They arrive as flat reals."""
    copies: Copies
    """The neighbours that each transmission is meant for."""
    runs: Mask | None = None
    """The runs in which each is sent, shape (transmissions, runs). By default that is all."""
    origins: Array | None = None
    """The node that each first came from, when they are being relayed."""
    bits: int | None = None
    """The bits of each real as a block float, in place of the algorithm's codec for the kind."""

    @property
    def sending(self) -> Mask:
        return np.ones(self.values.shape[:2], np.bool_) if self.runs is None else self.runs


@dataclass(slots=True)
class Delivery:
    """The delivered copies of one kind and size, sorted by receiver and then by sender."""

    kind: Kind
    receivers: Array
    """The place of each copy's receiver, shape (copies,)."""
    senders: Array
    """The sending node of each copy, shape (copies,)."""
    origins: Array
    """The node that each copy first came from, shape (copies,)."""
    order: Array
    """A number for each copy, which rises with the order in which its sender sent it."""
    picks: Array
    """The row of `table` that came, or else −1, shape (copies, runs)."""
    table: Array
    """The reals of each frame, shape (frames, reals)."""
    bits: int | None = None
    """The bits of each real, if the frames stated them."""

    @property
    def arrived(self) -> Mask:
        return self.picks >= 0

    @property
    def values(self) -> Array:
        """The payloads, shape (copies, runs, reals), with NaN where nothing arrived."""
        values = self.table.take(self.picks, axis=0)
        values[self.picks < 0] = np.nan
        return values

    def select(self, copies: slice | Array) -> "Delivery":
        """Keep these copies."""
        by_copy = self.receivers, self.senders, self.origins, self.order, self.picks
        receivers, senders, origins, order, picks = (each[copies] for each in by_copy)
        return Delivery(self.kind, receivers, senders, origins, order, picks, self.table, self.bits)

    def or_else(self, fallback: Array) -> Array:
        """Replace the rows of `fallback` (rows, ...) that a copy reached. None may get several."""
        picks, missed = _by_row(len(fallback), self.receivers, self.picks)
        reals = self.table.take(picks, axis=0)
        if len(missed):
            reals[missed] = to_reals(fallback)[missed]
        return reals.view(fallback.dtype).reshape(fallback.shape)


@planned
def _by_row(rows: int, receivers: Array, picks: Array) -> tuple[Array, Array]:
    """Give the frame that reached each row, or else −1, and list the rows that none reached."""
    runs, came, chosen = picks.shape[1], picks >= 0, np.full(rows, -1)
    chosen[(runs * receivers[:, None] + np.arange(runs))[came]] = picks[came]
    return chosen, np.flatnonzero(chosen < 0)
