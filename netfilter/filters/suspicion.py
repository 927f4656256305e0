"""What each row remembers of how badly other nodes' word has fitted, and the trust that follows.

The method is ours. A misfit is a squared residual in units of what it should be. Its running mean
is the factor by which a node's claimed variance is too small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.records import record

LARGEST_MISFIT = 7.0
"""One residual counts for no more than this, so that an outlier does not condemn its sensor."""
DISTRUSTED_ABOVE = 3.0

_TOLERATED, _BELIEVED = 1.5, 2.0
"""A running misfit below the first is put down to chance, and above the second is taken as is."""
_FORGIVEN = 0.97
"""What is left after a step of the suspicion of a node that was not heard."""
_NODE_BITS = 32


@record
@dataclass(frozen=True)
class Suspicions:
    """The running misfits that some rows hold, each of a few nodes. Any other node's is 1."""

    rows: int
    keys: Array
    """A row's number followed by a node's, in rising order."""
    misfits: Array

    @classmethod
    def none(cls, rows: int) -> "Suspicions":
        return cls(rows, np.zeros(0, np.int64), np.zeros(0))

    def of(self, rows: Array, nodes: Array) -> Array:
        """Look up what these rows hold of these nodes. The two broadcast together."""
        keys = rows << _NODE_BITS | nodes
        if not len(self.keys):
            return np.ones(keys.shape)
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.misfits[places], 1.0)

    def after(self, rows: Array, nodes: Array, misfits: Array, heard: Mask) -> "Suspicions":
        """Put in the new running misfits of the nodes that were heard, and let the others fade."""
        keys = np.concatenate([(rows << _NODE_BITS | nodes)[heard], self.keys])
        keys, firsts = np.unique(keys, return_index=True)
        faded = 1 + _FORGIVEN * (self.misfits - 1)
        return Suspicions(self.rows, keys, np.concatenate([misfits[heard], faded])[firsts])

    def above(self, limit: float) -> tuple[Array, Array]:
        """List the rows that hold a misfit above a limit, and the nodes that they hold it of."""
        return np.divmod(self.keys[self.misfits > limit], 1 << _NODE_BITS)

    def select_rows(self, rows: slice) -> "Suspicions":
        first = rows.start << _NODE_BITS
        own = slice(*self.keys.searchsorted([first, rows.stop << _NODE_BITS]))
        return Suspicions(rows.stop - rows.start, self.keys[own] - first, self.misfits[own])

    def join_rows(self, parts: Sequence["Suspicions"]) -> "Suspicions":
        keys = [part.keys + (n * self.rows << _NODE_BITS) for n, part in enumerate(parts)]
        misfits = np.concatenate([part.misfits for part in parts])
        return Suspicions(self.rows * len(parts), np.concatenate(keys), misfits)


def share_of_step(freedom: Array | float) -> Array:
    """Give the weight in a running misfit of a step that has so many reals. It spans about 40."""
    return np.minimum(freedom / (freedom + 34), 0.3)


def inflation(misfits: Array) -> Array:
    """Give the factor by which a claimed variance is raised, for a running misfit."""
    ramp = 1 + (misfits - _TOLERATED) * (_BELIEVED - 1) / (_BELIEVED - _TOLERATED)
    return np.maximum(np.minimum(ramp, misfits), 1.0)
