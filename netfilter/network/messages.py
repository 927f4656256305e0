"""Messages as a protocol sends and receives them: those of several nodes, in a block of runs.

Nodes that take a step together are known here by their places among themselves, and all others by
their numbers in the topology.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask, from_reals, to_reals
from netfilter.network.topology import Copies


class Kind(IntEnum):
    MEASUREMENT = 0
    SUMMARY = 1
    REPLY = 2
    """A summary sent in return for another."""
    ESTIMATE = 3


class Message(NamedTuple):
    """Transmissions of one kind and size. A node may make any number of them."""

    kind: Kind
    senders: Array
    """The place of each transmission's sender."""
    values: Array
    """(transmissions, runs, ...), real or complex. They arrive as flat reals."""
    copies: Copies
    """The neighbours that each transmission is meant for."""
    runs: Mask | None = None
    """(transmissions, runs): those in which it is sent; by default, all."""
    origins: Array | None = None
    """The node that each first came from, when they are being relayed."""

    @property
    def sending(self) -> Mask:
        return np.ones(self.values.shape[:2], np.bool_) if self.runs is None else self.runs


class Received(NamedTuple):
    """Copies of one kind and size, by receiver and then by sender."""

    kind: Kind
    receivers: Array
    """The place of each copy's receiver."""
    senders: Array
    origins: Array
    order: Array
    """Rises with the order in which one sender sent its copies."""
    picks: Array
    """(copies, runs): the row of `table` that came, or −1."""
    table: Array
    """The reals of each frame, and then a row of NaN."""

    @property
    def arrived(self) -> Mask:
        return self.picks >= 0

    @property
    def values(self) -> Array:
        """(copies, runs, reals); NaN in the runs where nothing arrived."""
        return self.table.take(self.picks, axis=0)

    def select(self, copies: slice | Array) -> "Received":
        kind, receivers, senders, origins, order, picks, table = self
        ends = receivers[copies], senders[copies], origins[copies]
        return Received(kind, *ends, order[copies], picks[copies], table)

    def or_else(self, fallback: Array) -> Array:
        """`fallback` (rows, ...), but for the rows that a copy reached. None may get several."""
        runs, came = self.picks.shape[1], np.flatnonzero(self.arrived)
        sources = np.arange(len(self.table), len(self.table) + len(fallback))
        sources[(runs * self.receivers[:, None] + np.arange(runs)).take(came)] = self.picks.take(
            came
        )
        reals = np.concatenate([self.table, to_reals(fallback)]).take(sources, axis=0)
        return from_reals(reals, fallback.shape[1:], fallback.dtype)


class Heard(NamedTuple):
    """An inbox in layers: each node's first copy, each node's second, and so on.

    A node with fewer copies than another has nothing arrive in the layers that are left.
    """

    origins: Array
    """(layers, nodes)."""
    arrived: Mask
    """(layers, rows)."""
    values: Array
    """(layers, rows, ...); NaN where nothing arrived."""

    @classmethod
    def of(cls, inbox: Sequence[Received], nodes: int, like: Array) -> "Heard":
        """`like` is (rows, ...), and gives the values their shape and type."""
        layers = [
            np.arange(len(m.receivers)) - m.receivers.searchsorted(m.receivers) for m in inbox
        ]
        depths = [int(each.max()) + 1 for each in layers]
        origins = np.zeros((sum(depths), nodes), np.int64)
        picks = np.full((len(origins), nodes, len(like) // nodes), -1)
        values = np.empty((len(origins), *like.shape), like.dtype)
        reals, first = values.view(np.float64).reshape(*picks.shape, to_reals(like).shape[1]), 0
        for message, layer, depth in zip(inbox, layers, depths, strict=True):
            own, first = slice(first, first + depth), first + depth
            origins[own][layer, message.receivers] = message.origins
            picks[own][layer, message.receivers] = message.picks
            message.table.take(picks[own], axis=0, out=reals[own], mode="wrap")
        return cls(origins, (picks >= 0).reshape(len(origins), len(like)), values)

    def or_else(self, fallback: Array) -> Array:
        """The values, with `fallback` (rows, reals) wherever nothing arrived."""
        return np.where(self.arrived[..., None], self.values, fallback)
