"""Uniform and normal variates for kernels, made many at a time with vector instructions.

A source runs NumPy's SFC64 generator in parallel lanes that are seeded from a NumPy stream.
"""

import math
from typing import TypeAlias

import numpy as np

from netfilter.arrays import Array, field_size
from netfilter.compiled import inline, kernel
from netfilter.distributions.elementary import cos_sin, log

Source: TypeAlias = tuple[Array, Array, Array]
"""The lanes' states; a stock of uniforms and one of normals; how many of each are left."""

_LANES, _STOCK = 64, 256
_ONE_BITS = np.float64(1).view(np.uint64)


def source_from(rng: np.random.Generator) -> Source:
    states = rng.bit_generator.random_raw((4, _LANES))
    return states, np.empty((2, _STOCK)), np.zeros(2, dtype=np.int64)


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    size = math.prod(shape)
    values = np.empty(size + size % 2)
    fill_normal(source_from(rng), values)
    return values[:size].reshape(shape)


def normal_matrices(rng: np.random.Generator, like: Array) -> Array:
    """An array of the same shape and type, whose real and imaginary parts are standard normal."""
    return (
        standard_normals(rng, (like.size * field_size(like),)).view(like.dtype).reshape(like.shape)
    )


def unit_power_noise(rng: np.random.Generator, shape: tuple[int, ...], circular: bool) -> Array:
    """N(0, 1), or circular complex noise with E|x|² = 1."""
    if not circular:
        return standard_normals(rng, shape)
    return 0.5**0.5 * standard_normals(rng, (*shape, 2)).view(np.complex128)[..., 0]


@kernel
def fill_uniform(source: Source, values: Array) -> None:
    """Uniform on (0, 1), with 52 random bits."""
    a, b, c, counter = source[0][0], source[0][1], source[0][2], source[0][3]
    for start in range(0, len(values), _LANES):
        chunk = values[start : start + _LANES]
        for lane in range(len(chunk)):
            old_b, old_c = b[lane], c[lane]
            bits = a[lane] + old_b + counter[lane]
            counter[lane] += np.uint64(1)
            a[lane] = old_b ^ (old_b >> np.uint64(11))
            b[lane] = old_c + (old_c << np.uint64(3))
            c[lane] = ((old_c << np.uint64(24)) | (old_c >> np.uint64(40))) + bits
            one_to_two = np.uint64((bits >> np.uint64(12)) | _ONE_BITS).view(np.float64)
            chunk[lane] = one_to_two - (1.0 - 2.0**-53)


@kernel
def fill_normal(source: Source, values: Array) -> None:
    """Box and Muller's transform, which has no branches. The length must be even."""
    for start in range(0, len(values), 1024):
        chunk = values[start : start + 1024]
        fill_uniform(source, chunk)
        first, second = chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]
        for n in range(len(first)):
            first[n] = math.sqrt(-2.0 * log(first[n]))
        for n in range(len(first)):
            cos, sin = cos_sin(2.0 * math.pi * (second[n] - 0.5))
            first[n], second[n] = first[n] * cos, first[n] * sin


@inline
def uniform(source: Source) -> float:
    _, stocks, left = source
    if left[0] == 0:
        fill_uniform(source, stocks[0])
        left[0] = _STOCK
    left[0] -= 1
    return stocks[0, left[0]]


@inline
def normal(source: Source) -> float:
    _, stocks, left = source
    if left[1] == 0:
        fill_normal(source, stocks[1])
        left[1] = _STOCK
    left[1] -= 1
    return stocks[1, left[1]]
