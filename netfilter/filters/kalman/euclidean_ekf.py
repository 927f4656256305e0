"""The extended Kalman filter on the entries of the state, which ignores the manifold."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netfilter.beliefs.belief import EuclideanBelief
from netfilter.distributions.gaussian import Gaussian
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.models.motion.base import GaussianWalk
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.pointwise import PointwiseSensors

_DIVERGED = 1e9
"""No entry of a frame exceeds 1. Holding the mean within this keeps its powers finite."""


@dataclass(frozen=True)
class EuclideanEkf:
    manifold: FrameManifold
    motion: GaussianWalk
    sensors: PointwiseSensors

    def prior(self, runs: int) -> EuclideanBelief:
        return EuclideanBelief.vague(self.manifold, runs)

    def update(
        self,
        belief: EuclideanBelief,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> EuclideanBelief:
        mean = np.clip(belief.law.mean, -_DIVERGED, _DIVERGED)
        widened = belief.law.covariance + self.motion.variance * np.eye(mean.shape[1])
        at_mean = mean.reshape(-1, *self.manifold.shape, 1)
        gradient, information = self.sensors.linearize_entries(at_mean, measurements)
        law = Gaussian(mean, widened).updated(gradient[..., 0], information[..., 0])
        return EuclideanBelief(self.manifold, law)
