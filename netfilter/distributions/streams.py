"""A random stream for each row of a batch, whose numbers do not depend on the other rows.

Steele, Lea and Flood, "Fast splittable pseudorandom number generators". A stream is one counter, so
starting one costs next to nothing, and its numbers can be computed side by side.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from netfilter.arrays import Array
from netfilter.compiled import inline, scalar

STRIDE = np.uint64(0x9E3779B97F4A7C15)
_NODE_STRIDE = STRIDE << np.uint64(32)
_ONE_BITS = np.float64(1).view(np.uint64)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@dataclass(frozen=True)
class Streams:
    counters: Array

    @classmethod
    def of_nodes(cls, key: Array, nodes: Array, runs: int = 1) -> "Streams":
        """Start a stream for each node in each run, from a `randomness.key`."""
        roots = cls(key[0] + nodes.astype(np.uint64) * _NODE_STRIDE)
        return roots.split(np.arange(len(nodes)).repeat(runs))

    def split(self, rows: Array | None = None) -> "Streams":
        """Start a stream from each of these rows, which may repeat. Only their counters move."""
        rows = np.arange(len(self.counters)) if rows is None else rows
        children = np.empty(len(rows), np.uint64)
        _split(self.counters, np.array(rows, np.int64), children)
        return Streams(children)


Random: TypeAlias = np.random.Generator | Streams
"""With `Streams`, the first axis of whatever is drawn must be their rows."""


def for_rows(rng: Random, rows: Array) -> Random:
    """Give what to draw from for a batch made of these rows."""
    return rng.split(rows) if isinstance(rng, Streams) else rng


@inline
def mix(counter: np.uint64) -> np.uint64:
    bits = (counter ^ (counter >> np.uint64(30))) * _MIXERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _MIXERS[1]
    return bits ^ (bits >> np.uint64(31))


@inline
def as_uniform(bits: np.uint64) -> float:
    """Make a number on (0, 1) of the highest 52 bits."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | _ONE_BITS).view(np.float64)
    return one_to_two - (1.0 - 2.0**-53)


@scalar
def _split(counters: Array, rows: Array, children: Array) -> None:
    for n in range(len(rows)):
        counters[rows[n]] += STRIDE
        children[n] = mix(counters[rows[n]])
