"""The subspace filter that integrates the waveforms out with a Kalman filter in each particle.

Bordin and Bruno, "Particle filtering on the complex Stiefel manifold with application to subspace
tracking". Since UᴴU = I, the Kalman covariance is one number for each snapshot, and the same for
all particles.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint
from netfilter.beliefs.belief import Law, UniformBelief
from netfilter.beliefs.particles import Particles, Swarm
from netfilter.geometry import clouds
from netfilter.models.motion.base import VmfWalk
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.subspace import SubspaceSensors, whole_snapshots


class Waveforms(NamedTuple):
    """The law of one sensor's waveforms."""

    adjoints: Cloud
    """The mean of Sᴴ for each particle, (runs, snapshots, m, count)."""
    variance: Array
    """(runs, snapshots)."""


@dataclass(frozen=True)
class RaoBlackwellFilter:
    swarm: Swarm
    motion: VmfWalk
    sensors: SubspaceSensors

    def prior(self, runs: int) -> Law:
        return UniformBelief(self.swarm.manifold, runs)

    def update(
        self,
        belief: Law,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Particles:
        """A belief that came as a summary has no waveforms, so theirs start afresh."""
        previous, waveforms = self.resample(belief, rng, events)
        cloud = self.motion.move(previous, rng)
        return self.swarm.weigh(cloud, self.absorb(cloud, waveforms, measurements), waveforms)

    def resample(
        self, belief: Law, rng: np.random.Generator, events: Counter[str]
    ) -> tuple[Cloud, dict[int, Waveforms]]:
        """Equally weighted particles, with each sensor's waveforms predicted one step on."""
        if not isinstance(belief, Particles):
            return belief.draw(self.swarm.count, rng, events), {}
        parents = belief.parents(self.swarm.count, rng)
        memory, innovation = self.sensors.memory, self.sensors.innovation
        return clouds.gather(belief.cloud, parents), {
            sensor: Waveforms(
                memory * clouds.gather(mean, parents), memory**2 * variance + innovation
            )
            for sensor, (mean, variance) in belief.hidden.items()
        }

    def absorb(
        self, cloud: Cloud, waveforms: dict[int, Waveforms], measurements: Measurements
    ) -> Array:
        """Update the waveforms in place, and return the log-likelihood of each particle."""
        total = np.zeros((len(cloud), cloud.shape[-1]))
        for sensor, values, _ in measurements:
            snapshots, whole = whole_snapshots(values)
            inside = clouds.multiply_left(adjoint(snapshots), cloud)
            mean, variance = waveforms.get(sensor, (0.0, np.ones(whole.shape)))
            noise = self.sensors.variances[sensor]
            surprise = inside - mean
            trust = (whole / (variance + noise))[..., None, None]
            # Y's energy outside the subspace is noise, and inside it is the waveforms' surprise.
            total += clouds.real_inner(inside, inside) / noise
            total -= clouds.real_inner(surprise, trust * surprise)
            gain = variance[..., None, None] * trust
            waveforms[sensor] = Waveforms(mean + gain * surprise, variance * (1 - gain[..., 0, 0]))
        return total * self.swarm.manifold.field_size / 2
