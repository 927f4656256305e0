"""The bytes of a message.

A frame is one byte for the kind, then the origin as a 32-bit integer if the message is relayed,
then the reals as doubles. All are little-endian.
"""

from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, to_reals
from netfilter.network.messages import Kind, Message, Received

_RELAYED = 0x80
_REAL = np.dtype("<f8")


class Packet(NamedTuple):
    """The frames that cross one link together: one for each run in which they arrive."""

    sender: int
    receiver: int
    arrived: bytes
    """One boolean for each run of the block."""
    frames: bytes


def encode(message: Message) -> Array:
    """One frame for each run, as bytes (runs, frame size)."""
    if message.origin is None:
        header = bytes([message.kind])
    else:
        header = bytes([message.kind | _RELAYED]) + message.origin.to_bytes(4, "little")
    reals = to_reals(message.values).astype(_REAL, copy=False)
    frames = np.empty((len(reals), len(header) + reals[0].nbytes), dtype=np.uint8)
    frames[:, : len(header)] = np.frombuffer(header, dtype=np.uint8)
    frames[:, len(header) :] = reals.view(np.uint8)
    return frames


def count_reals(frames: Array) -> int:
    """The number of reals in one of these frames."""
    return (frames.shape[1] - _header_size(int(frames[0, 0]))) // _REAL.itemsize


def decode(packet: Packet) -> Received:
    arrived = np.frombuffer(packet.arrived, dtype=np.bool_)
    frames = np.frombuffer(packet.frames, dtype=np.uint8).reshape(np.count_nonzero(arrived), -1)
    tag = packet.frames[0]
    origin = int.from_bytes(packet.frames[1:5], "little") if tag & _RELAYED else packet.sender
    values = reals = frames[:, _header_size(tag) :].copy().view(_REAL)
    if len(reals) < len(arrived):
        values = np.full((len(arrived), reals.shape[1]), np.nan)
        values[arrived] = reals
    return Received(Kind(tag & ~_RELAYED), packet.sender, origin, values, arrived)


def _header_size(tag: int) -> int:
    return 5 if tag & _RELAYED else 1
