"""The extended Kalman filter for measurements on the Stiefel manifold, with one scalar variance.

Figueras, Persson and Viitasaari, "On the convergence of the extended Kalman filter on Stiefel
manifolds when observing a constant particle with measurement errors". A variance s in the ambient
space becomes P = sM/(M + s) on the manifold, where M is the variance of the uniform law.
"""

from collections import Counter

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import TangentGaussianBelief
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.geometry.manifold import Manifold
from netfilter.models.motion.base import RotatingMotion
from netfilter.models.sensors.base import Measurements, whole_frames
from netfilter.models.sensors.noisy_points import ProjectedSensors
from netfilter.randomness import stream


class StiefelEkf:
    def __init__(self, motion: RotatingMotion, sensors: ProjectedSensors):
        self._manifold, self._motion, self._sensors = motion.manifold, motion, sensors
        self._ceiling = uniform_variance(motion.manifold)

    def prior(self, runs: int) -> TangentGaussianBelief:
        variance = self._on_manifold(np.full(runs, self._motion.start_variance))
        return self._belief(np.tile(self._manifold.origin, (runs, 1, 1)), variance)

    def update(
        self,
        belief: TangentGaussianBelief,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> TangentGaussianBelief:
        mean = self._manifold.nearest_point(self._motion.rotation @ belief.law.anchor)
        variance = np.einsum("rii->r", belief.law.covariance) / self._manifold.dimension
        variance = self._on_manifold(self._in_ambient_space(variance) + self._motion.diffusion**2)
        for sensor, values, _ in measurements:
            seen, whole = whole_frames(values, mean)
            spread = self._in_ambient_space(variance)
            gain = whole * spread / (spread + self._sensors.variances[sensor])
            innovation, _ = self._manifold.log_or_stand_in(mean, self._manifold.nearest_point(seen))
            mean = self._manifold.exp(mean, gain[:, None, None] * innovation)
            variance = (1 - gain) * variance
        return self._belief(mean, variance)

    def _on_manifold(self, spread: Array) -> Array:
        return spread * self._ceiling / (self._ceiling + spread)

    def _in_ambient_space(self, variance: Array) -> Array:
        return variance * self._ceiling / np.maximum(self._ceiling - variance, 1e-9)

    def _belief(self, mean: Array, variance: Array) -> TangentGaussianBelief:
        covariance = (variance + 1e-30)[:, None, None] * np.eye(self._manifold.dimension)
        return TangentGaussianBelief(TangentGaussian(self._manifold, mean, covariance))


def uniform_variance(manifold: Manifold) -> float:
    """The mean squared distance to a uniform point, over the dimension.

    By quadrature on real spheres and on V(3, 2); elsewhere by Monte Carlo, to about 1%.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    angles = np.pi * (nodes + 1) / 2
    if not manifold.complex and manifold.m == 1:
        squares = np.average(angles**2, weights=weights * np.sin(angles) ** (manifold.k - 2))
    elif not manifold.complex and manifold.shape == (3, 2):
        squares = np.average(angles**2, weights=weights * (1 - np.cos(angles)))
    else:
        points = manifold.random_point(
            4000 // manifold.dimension + 20, stream(0, "uniform variance")
        )
        squares = manifold.squared_distance(manifold.origin, points).mean()
    return float(squares) / manifold.dimension
