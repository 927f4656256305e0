"""Messages as a protocol sends and receives them. Each one stands for a whole block of runs."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask, from_reals, to_reals


class Kind(IntEnum):
    MEASUREMENT = 0
    SUMMARY = 1
    REPLY = 2
    """A summary sent in return for another."""
    ESTIMATE = 3


class Message(NamedTuple):
    kind: Kind
    values: Array
    """(runs, ...), real or complex. They arrive as flat reals."""
    to: tuple[int, ...]
    """The neighbours that one transmission is meant for."""
    runs: Mask | None = None
    """The runs in which it is sent; by default, all."""
    origin: int | None = None
    """The node that it first came from, when it is being relayed."""


class Received(NamedTuple):
    kind: Kind
    sender: int
    origin: int
    values: Array
    """(runs, reals); NaN in the runs where nothing arrived."""
    arrived: Mask

    def or_else(self, fallback: Array) -> Array:
        """The values in the shape of `fallback`, which fills the runs where nothing arrived."""
        reals = self.values
        if np.count_nonzero(self.arrived) < len(reals):
            reals = np.where(self.arrived[:, None], reals, to_reals(fallback))
        return from_reals(reals, fallback.shape[1:], fallback.dtype)
