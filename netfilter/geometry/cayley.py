"""The Cayley chart at the origin, on clouds.

Unlike the orthographic chart it covers almost all of the manifold, and its volume element has a
closed form. So a proposal drawn in it has an exact density.
"""

import numpy as np

from netfilter.arrays import Array, Cloud
from netfilter.geometry import clouds
from netfilter.geometry.manifold import Manifold


def cayley(manifold: Manifold, tangents: Cloud) -> tuple[Cloud, Array]:
    """The frames for tangents [A; B], and the log of the volume that the map gives a unit there.

    With C = (I + BᴴB/4 − A/2)⁻¹, the frame is [2C − I; BC].
    """
    m = manifold.m
    identity = np.eye(m)[..., None]
    across = np.ascontiguousarray(tangents[:, m:])
    gram = clouds.product(clouds.adjoints(across), across)
    inverse, determinant = clouds.invert(identity + gram / 4 - tangents[:, :m] / 2)
    frames = np.concatenate([2 * inverse - identity, clouds.product(across, inverse)], axis=1)
    power = 2 * manifold.k if manifold.complex else manifold.k - 1
    return frames, -power * np.log(np.abs(determinant))
