"""Random streams that are addressed by name, so no result depends on the order of work."""

import hashlib

import numpy as np

from netfilter.arrays import Array


def stream(seed: int, purpose: str, *address: str | int) -> np.random.Generator:
    """The stream for one purpose at one address, such as (algorithm, block, node, step)."""
    return np.random.Generator(np.random.SFC64(key(seed, purpose, *address).view("<u4")))


def key(seed: int, purpose: str, *address: str | int) -> Array:
    """Two words of 64 bits that stand for an address."""
    text = "\0".join(map(str, (seed, purpose, *address))).encode()
    return np.frombuffer(hashlib.blake2b(text, digest_size=16).digest(), dtype="<u8")
