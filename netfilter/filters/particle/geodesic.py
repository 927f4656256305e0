"""The particle filter for piecewise-geodesic motion of a subspace, whose particles have velocities.

Rentmeesters, Absil, Van Dooren, Gallivan and Srivastava, "An efficient particle filtering technique
on the Grassmann manifold".
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, for_kernel, from_cloud, to_cloud
from netfilter.beliefs.belief import Law, UniformBelief
from netfilter.beliefs.particles import Particles, Swarm
from netfilter.models.motion.base import GeodesicMotion
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.noisy_points import GeodesicSensors
from netfilter.models.sensors.subspace import SubspaceSensors


@dataclass(frozen=True)
class GeodesicFilter:
    swarm: Swarm
    motion: GeodesicMotion
    sensors: GeodesicSensors | SubspaceSensors
    by_retraction: bool = False

    def prior(self, runs: int) -> Law:
        return UniformBelief(self.swarm.manifold, runs)

    def update(
        self,
        belief: Law,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Particles:
        if isinstance(belief, UniformBelief):
            return self._start(belief, measurements, rng, events)
        if isinstance(belief, Particles):
            picks = np.arange(len(belief.cloud))[:, None], belief.parents(self.swarm.count, rng)
            points, velocities = from_cloud(belief.cloud)[picks], belief.hidden[picks]
        else:
            # A summary says nothing about the velocity.
            points = from_cloud(belief.draw(self.swarm.count, rng, events))
            velocities = self._unknown_velocities(points, rng)
        advance = self.motion.advance_by_retraction if self.by_retraction else self.motion.advance
        points, velocities = advance(for_kernel(points), velocities, rng)
        cloud = to_cloud(points)
        return self.swarm.weigh(cloud, self.sensors.log_likelihood(cloud, measurements), velocities)

    def _start(
        self,
        prior: UniformBelief,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Particles:
        """Scatter the particles around the node's own measurement, and weight by the others."""
        own, *others = measurements
        centres, deviation, seen = self.sensors.rough_fix(own)
        centres = np.repeat(centres[:, None], self.swarm.count, axis=1)
        points = self.motion.manifold.exp(centres, self.motion.scatter(centres, deviation, rng))
        if not seen.all():
            points[~seen] = from_cloud(prior.draw(self.swarm.count, rng, events))[~seen]
        cloud = to_cloud(points)
        log_weights = (
            self.sensors.log_likelihood(cloud, Measurements.of(others))
            if others
            else np.zeros(cloud.shape[::3])
        )
        return self.swarm.weigh(cloud, log_weights, self._unknown_velocities(points, rng))

    def _unknown_velocities(self, points: Array, rng: np.random.Generator) -> Array:
        return self.motion.scatter(
            points, self.motion.speed / self.swarm.manifold.dimension**0.5, rng
        )
