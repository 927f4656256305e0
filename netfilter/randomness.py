"""Random streams that are addressed by name, so no result depends on the order of work."""

import hashlib

import numpy as np


def stream(seed: int, purpose: str, *address: str | int) -> np.random.Generator:
    """The stream for one purpose at one address, such as (algorithm, block, node, step)."""
    key = "\0".join(map(str, (seed, purpose, *address))).encode()
    words = np.frombuffer(hashlib.blake2b(key, digest_size=16).digest(), dtype="<u4")
    return np.random.Generator(np.random.SFC64(words))
