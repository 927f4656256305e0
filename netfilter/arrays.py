"""Array types and shape helpers shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

Cloud: TypeAlias = NDArray[Any]
"""Particles as (runs, k, m, count): with particles last, inner loops vectorize for any k and m."""


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def symmetric_part(matrices: Array) -> Array:
    return (matrices + transpose(matrices)) / 2


def squared_norm(matrices: Array) -> Array:
    return np.einsum("...ij,...ij->...", matrices, matrices)


def for_kernel(values: Array) -> Array:
    """Give every kernel call one memory layout, so that Numba compiles one signature."""
    flags = values.flags
    if flags.c_contiguous and flags.writeable and values.dtype == np.float64:
        return values
    return np.array(values, dtype=np.float64, order="C")


def stacked(matrices: Array) -> Array:
    """(..., k, m) as (n, k, m), ready for a kernel."""
    return for_kernel(matrices.reshape(-1, *matrices.shape[-2:]))


def to_cloud(points: Array) -> Cloud:
    """(..., count, k, m) as a cloud, with the leading axes merged into runs."""
    return for_kernel(np.moveaxis(points.reshape(-1, *points.shape[-3:]), 1, -1))


def from_cloud(cloud: Cloud) -> Array:
    """A cloud as (runs, count, k, m)."""
    return np.moveaxis(cloud, -1, 1)
