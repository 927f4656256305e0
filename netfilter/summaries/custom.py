"""A user's own summary: how to fit reals to particles, and how to draw particles from them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from netfilter.arrays import Array, from_cloud, to_cloud
from netfilter.beliefs.mixture import Mixture
from netfilter.beliefs.particles import Particles, Swarm
from netfilter.errors import SimulationError
from netfilter.models.sensors.custom import checked
from netfilter.randomness import stream
from netfilter.summaries.summary import Summary, weighted_mean


@dataclass(frozen=True)
class CustomSummary(Summary):
    swarm: Swarm
    code: Any

    def fit(self, belief: Particles | Mixture) -> Array:
        particles = belief.particles if isinstance(belief, Mixture) else belief
        assert particles is not None
        points, weights = from_cloud(particles.cloud).copy(), particles.weights.copy()
        reals = np.asarray(self.code.fit(points, weights))
        if np.iscomplexobj(reals):
            raise SimulationError("fit should return reals: split complex numbers in two")
        return checked(reals, (len(points), *(reals.shape[1:2] or (1,))), "fit").astype(float)

    def belief(self, reals: Array) -> Particles:
        """The reals address their own stream, so that equal summaries are equal beliefs."""
        rng = stream(0, "summary", hashlib.blake2b(reals.tobytes()).hexdigest())
        shape = (len(reals), self.swarm.count, *self.manifold.shape)
        points = checked(self.code.sample(reals.copy(), self.swarm.count, rng), shape, "sample")
        cloud = to_cloud(self.manifold.nearest_point(points.astype(self.manifold.dtype)))
        return self.swarm.weigh(cloud, np.zeros(shape[:2]))

    def combine(self, summaries: list[Array], weights: Array) -> Array:
        if not hasattr(self.code, "combine"):
            return weighted_mean(summaries, weights)
        return checked(
            self.code.combine(np.array(summaries), weights), summaries[0].shape, "combine"
        )
