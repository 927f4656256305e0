"""Turns what a node remembers into bytes and back, with no pickle: thawing never runs code.

A frozen value is the length of a JSON outline as 8 bytes, the outline, and then the raw arrays.
"""

import dataclasses
import json
import math
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.geometry.manifold import Manifold

_RECORDS = {
    "distributions.gaussian": ["Gaussian"],
    "distributions.tangent_gaussian": ["TangentGaussian"],
    "distributions.vmf": ["VonMisesFisher"],
    "engines.state": ["NodeState", "PastStep"],
    "beliefs.belief": ["UniformBelief", "VmfBelief", "TangentGaussianBelief", "EuclideanBelief"],
    "filters.subspace.bingham": ["BinghamBelief"],
    "filters.kalman.inertial": ["InertialBelief"],
    "filters.kalman.navigation": ["Navigation"],
    "filters.subspace.past": ["Projection"],
    "beliefs.mixture": ["Mixture"],
    "beliefs.particles": ["Particles"],
    "filters.particle.rao_blackwell": ["Waveforms"],
    "filters.subspace.svd": ["Window"],
    "geometry.grassmann": ["Grassmann"],
    "geometry.stiefel": ["Stiefel"],
    "network.wire": ["Packet"],
    "protocols.centralized": ["Held"],
}
"""The only classes that are built. Their names and fields are part of the checkpoint format."""


def freeze(value: Any) -> bytes:
    """Takes numbers, strings, bytes, arrays, beliefs, and lists, tuples and dicts of them."""
    buffers: list[bytes] = []
    outline = json.dumps(_outline(value, buffers), separators=(",", ":")).encode()
    return b"".join([len(outline).to_bytes(8, "little"), outline, *buffers])


def thaw(frozen: bytes) -> Any:
    """Raises ValueError if the bytes are not a frozen value."""
    start = 8 + int.from_bytes(frozen[:8], "little")
    try:
        return _Reader(memoryview(frozen)[start:]).build(json.loads(frozen[8:start]))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from None


@cache
def _classes() -> dict[str, Any]:
    modules = {import_module(f"netfilter.{module}"): names for module, names in _RECORDS.items()}
    return {name: getattr(module, name) for module, names in modules.items() for name in names}


def _outline(value: Any, buffers: list[bytes]) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        buffers.append(value.tobytes())
        strides = None if value.flags.c_contiguous else value.strides
        return ["array" if kind is np.ndarray else "scalar", value.dtype.str, value.shape, strides]
    if kind is bytes:
        buffers.append(value)
        return ["bytes", len(value)]
    if kind is complex:
        return ["complex", value.real, value.imag]
    if kind in (list, tuple, dict):
        items = (part for pair in value.items() for part in pair) if kind is dict else value
        return [kind.__name__, *(_outline(item, buffers) for item in items)]
    if _classes().get(kind.__name__) is not kind:
        raise TypeError(
            f"a checkpoint cannot hold a {kind.__name__}. A node may remember numbers, strings, "
            "arrays, beliefs, and lists, tuples and dicts of them"
        )
    if isinstance(value, Manifold):
        return [kind.__name__, {"k": value.k, "m": value.m, "complex": value.complex}]
    names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
    return [kind.__name__, {name: _outline(getattr(value, name), buffers) for name in names}]


def _packet_of_format_1(
    sender: int, receivers: object, arrived: bytes, frames: bytes, **timing: Any
) -> dict[str, Any]:
    """It held one copy. No one reads the receiver of a packet that a state holds."""
    runs = np.frombuffer(arrived, np.bool_)
    return timing | {
        "senders": np.array([sender]),
        "receivers": np.array([0]),
        "picks": (runs.cumsum() * runs - 1)[None],
        "frames": np.frombuffer(frames, np.uint8).reshape(runs.sum(), -1).copy(),
    }


class _Reader:
    def __init__(self, buffers: memoryview):
        self._rest = buffers

    def build(self, outline: Any) -> Any:
        if not isinstance(outline, list):
            return outline
        tag, *parts = outline
        items: Iterator[Any] = map(self.build, parts)
        match tag:
            case "array":
                return self._array(*parts)
            case "scalar":
                return self._array(*parts)[()]
            case "bytes":
                return bytes(self._take(parts[0]))
            case "complex":
                return complex(*parts)
            case "list":
                return list(items)
            case "tuple":
                return tuple(items)
            case "dict":
                return dict(zip(items, items, strict=True))
        fields = {name: self.build(part) for name, part in parts[0].items()}
        if tag == "Station":
            tag, fields["in_burst"] = "NodeState", fields.pop("faded")
        if tag == "Packet" and "arrived" in fields:
            fields = _packet_of_format_1(**fields)
        return _classes()[tag](**fields)

    def _take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self._rest):
            raise ValueError("it is cut short")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def _array(self, code: str, shape: list[int], strides: list[int] | None) -> Array:
        dtype = np.dtype(code)
        values = np.frombuffer(self._take(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
        if strides is None:
            return values.copy()
        # NumPy sums in an order that depends on the layout, so the last bits depend on it too.
        spans = [(size - 1) * stride for size, stride in zip(shape, strides, strict=True)]
        room = bytearray(sum(map(abs, spans)) + dtype.itemsize)
        array: Array = np.ndarray(shape, dtype, room, -sum(s for s in spans if s < 0), strides)
        array[...] = values
        return array
