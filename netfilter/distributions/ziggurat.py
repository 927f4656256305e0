"""Exact standard normals from a row's stream, at one table look-up for nearly all of them.

Marsaglia and Tsang, "The ziggurat method for generating random variables". Layers of equal area
cover the density. A draw that lies under the layer above its own needs no further test.
"""

import math

import numpy as np

from netfilter.arrays import Array
from netfilter.compiled import helper, inline
from netfilter.distributions.streams import STRIDE, as_uniform, mix

_LAYER_BITS = 10
_TAIL = 4.038849846109505
"""Where the lowest layer turns into the tail, if the highest is to end at the peak."""


def layer_edges() -> Array:
    """List each layer's width from the bottom up, and then 0. The lowest includes the tail."""
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 2**_LAYER_BITS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = layer_edges()
_WIDTHS, _HEIGHTS = _EDGES * 2.0 ** (_LAYER_BITS - 63), np.exp(-0.5 * _EDGES**2)
_LAYER_MASK = np.uint64(2**_LAYER_BITS - 1)


@helper
def fill_by_ziggurat(counter: np.uint64, values: Array) -> np.uint64:
    """Fill an array with standard normals and return the counter. The random bits come first."""
    for n in range(len(values)):
        counter += STRIDE
        values[n] = np.uint64(mix(counter)).view(np.float64)
    for n in range(len(values)):
        layer, x = _candidate(np.float64(values[n]).view(np.uint64))
        if abs(x) >= _EDGES[layer + np.uint64(1)]:
            x, counter = _settle(layer, x, counter)
        values[n] = x
    return counter


@helper
def fill_a_few(counter: np.uint64, values: Array) -> None:
    """Draw what `fill_by_ziggurat` would for an even length, in one pass that suits a short row."""
    later = counter + np.uint64(len(values) + len(values) % 2) * STRIDE
    for n in range(len(values)):
        counter += STRIDE
        layer, x = _candidate(mix(counter))
        if abs(x) >= _EDGES[layer + np.uint64(1)]:
            x, later = _settle(layer, x, later)
        values[n] = x


@inline
def _candidate(bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & _LAYER_MASK
    return layer, (np.int64(bits) >> _LAYER_BITS) * _WIDTHS[layer]


@helper
def _settle(layer: np.uint64, x: float, counter: np.uint64) -> tuple[float, np.uint64]:
    while abs(x) >= _EDGES[layer + np.uint64(1)]:
        u, bits = as_uniform(mix(counter + STRIDE)), mix(counter + STRIDE + STRIDE)
        counter += STRIDE + STRIDE
        if layer == 0:
            excess = -math.log(u) / _TAIL
            if excess * excess < -2.0 * math.log(as_uniform(bits)):
                return math.copysign(_TAIL + excess, x), counter
        elif (1 - u) * _HEIGHTS[layer] + u * _HEIGHTS[layer + np.uint64(1)] < math.exp(-x * x / 2):
            break
        else:
            layer, x = _candidate(bits)
    return x, counter
