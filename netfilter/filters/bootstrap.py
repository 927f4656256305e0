"""The bootstrap particle filter."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netfilter.filters.belief import Belief, UniformBelief
from netfilter.filters.particles import Particles
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.motion import VmfWalk
from netfilter.models.sensors import Measurement, PointwiseSensors


@dataclass(frozen=True)
class BootstrapFilter:
    manifold: Stiefel
    motion: VmfWalk
    sensors: PointwiseSensors
    particles: int

    def prior(self, runs: int) -> Belief:
        return UniformBelief(self.manifold, runs)

    def update(
        self,
        belief: Belief,
        measurements: Sequence[Measurement],
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Particles:
        """Redraw from the last step's belief, predict, and weight by the measurements."""
        cloud = self.motion.move(belief.draw(self.particles, rng, events), rng)
        log_weights = self.sensors.log_likelihood(cloud, measurements)
        return Particles.from_log_weights(self.manifold, cloud, log_weights)
