"""A user's own motion, written in plain NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netfilter.arrays import Cloud, from_cloud, to_cloud
from netfilter.distributions.streams import Random
from netfilter.errors import SimulationError
from netfilter.models.checks import checked
from netfilter.models.motion.base import MarkovMotion


@dataclass(frozen=True)
class CustomMotion(MarkovMotion):
    """[Your own motion](extending.md#sensors-and-motions) is the kind wherever `code` is given."""

    main = "move"

    code: Any

    def move(self, cloud: Cloud, rng: Random) -> Cloud:
        points = from_cloud(cloud).reshape(-1, *self.manifold.shape).copy()
        moved = checked(self.code.move(points, rng), points.shape, "the motion")
        if np.iscomplexobj(moved) and not self.manifold.complex:
            raise SimulationError("the motion returned complex numbers for a real state")
        frames = self.manifold.nearest_point(moved.astype(self.manifold.dtype))
        return to_cloud(frames.reshape(len(cloud), -1, *self.manifold.shape))
