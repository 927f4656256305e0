"""Messages as a protocol sends and receives them. Each one stands for a whole block of runs."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask


class Kind(IntEnum):
    MEASUREMENT = 0
    SUMMARY = 1
    REPLY = 2
    """A summary sent in return for another."""
    ESTIMATE = 3


class Message(NamedTuple):
    kind: Kind
    values: Array
    """Reals (runs, ...), which arrive flattened."""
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
        flat = np.where(self.arrived[:, None], self.values, fallback.reshape(self.values.shape))
        return flat.reshape(fallback.shape)
