"""The bootstrap particle filter, on the manifold or on the entries of the state."""

from collections import Counter
from dataclasses import dataclass

from netfilter.arrays import Cloud
from netfilter.beliefs.belief import EuclideanBelief, Law, UniformBelief
from netfilter.beliefs.particles import Particles, Swarm
from netfilter.distributions.streams import Random
from netfilter.models.motion.base import GaussianWalk, VmfWalk
from netfilter.models.sensors.base import Likelihood, Measurements
from netfilter.models.sensors.custom import CustomMotion


@dataclass(frozen=True)
class BootstrapFilter:
    swarm: Swarm
    motion: VmfWalk | GaussianWalk | CustomMotion
    sensors: Likelihood

    def prior(self, runs: int) -> Law:
        if isinstance(self.motion, GaussianWalk):
            return EuclideanBelief.vague(self.swarm.manifold, runs)
        return UniformBelief(self.swarm.manifold, runs)

    def predict(self, belief: Law, rng: Random, events: Counter[str]) -> Cloud:
        if isinstance(belief, Particles) and isinstance(self.motion, VmfWalk):
            return self.motion.move(belief.cloud, rng, belief.parents(self.swarm.count, rng))
        return self.motion.move(belief.draw(self.swarm.count, rng, events), rng)

    def update(
        self,
        belief: Law,
        measurements: Measurements,
        rng: Random,
        events: Counter[str],
    ) -> Particles:
        cloud = self.predict(belief, rng, events)
        return self.swarm.weigh(cloud, self.sensors.log_likelihood(cloud, measurements))
