"""The bytes of a message.

A frame is one byte for the kind, then the origin as a 32-bit integer if the message is relayed,
then the reals: as doubles, or as the algorithm's codec for that kind packs them. All are
little-endian.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask, to_reals
from netfilter.network.codecs import Codec
from netfilter.network.messages import Kind, Message, Received

_RELAYED = 0x80
_REAL = np.dtype("<f8")

Codecs = Mapping[Kind, Codec]


Slot = tuple[int, int]
"""The step and the round that a message belongs to."""


class Packet(NamedTuple):
    """The frames that travel together: one for each run in which they arrive."""

    sender: int
    receivers: tuple[int, ...]
    arrived: bytes
    """One boolean for each run of the block."""
    frames: bytes
    slot: Slot
    due: int
    """The step in which it lands."""


def encode(message: Message, runs: Mask, codecs: Codecs) -> tuple[Array, int]:
    """One frame for each of these runs, as bytes (runs, frame size); and the numbers in one."""
    if message.origin is None:
        header = bytes([message.kind])
    else:
        header = bytes([message.kind | _RELAYED]) + message.origin.to_bytes(4, "little")
    reals = to_reals(message.values[runs])
    if codec := codecs.get(message.kind):
        payload, numbers = codec.encode(reals), codec.numbers
    else:
        payload, numbers = reals.astype(_REAL, copy=False).view(np.uint8), reals.shape[1]
    frames = np.empty((len(payload), len(header) + payload.shape[1]), dtype=np.uint8)
    frames[:, : len(header)], frames[:, len(header) :] = np.frombuffer(header, np.uint8), payload
    return frames, numbers


def decode(packet: Packet, codecs: Codecs) -> Received:
    arrived = np.frombuffer(packet.arrived, dtype=np.bool_)
    frames = np.frombuffer(packet.frames, dtype=np.uint8).reshape(np.count_nonzero(arrived), -1)
    kind, relayed = Kind(packet.frames[0] & ~_RELAYED), packet.frames[0] & _RELAYED
    origin = int.from_bytes(packet.frames[1:5], "little") if relayed else packet.sender
    payload = frames[:, 5 if relayed else 1 :].copy()
    values = reals = codecs[kind].decode(payload) if kind in codecs else payload.view(_REAL)
    if len(reals) < len(arrived):
        values = np.full((len(arrived), reals.shape[1]), np.nan)
        values[arrived] = reals
    values.flags.writeable = False  # all receivers on a host share it
    return Received(kind, packet.sender, origin, values, arrived)
