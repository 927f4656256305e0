"""The bootstrap particle filter, on the manifold or on the entries of the state."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Cloud
from netfilter.filters.belief import EuclideanBelief, Law, UniformBelief
from netfilter.filters.particles import Particles, Swarm
from netfilter.models.custom import CustomMotion
from netfilter.models.motion import GaussianWalk, VmfWalk
from netfilter.models.sensors import Likelihood, Measurement


@dataclass(frozen=True)
class BootstrapFilter:
    swarm: Swarm
    motion: VmfWalk | GaussianWalk | CustomMotion
    sensors: Likelihood

    def prior(self, runs: int) -> Law:
        if isinstance(self.motion, GaussianWalk):
            return EuclideanBelief.vague(self.swarm.manifold, runs)
        return UniformBelief(self.swarm.manifold, runs)

    def predict(self, belief: Law, rng: np.random.Generator, events: Counter[str]) -> Cloud:
        return self.motion.move(belief.draw(self.swarm.count, rng, events), rng)

    def update(
        self,
        belief: Law,
        measurements: Sequence[Measurement],
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Particles:
        cloud = self.predict(belief, rng, events)
        return self.swarm.weigh(cloud, self.sensors.log_likelihood(cloud, measurements))
