"""How the state moves from one step to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from netfilter.arrays import Array, Cloud, field_size, squared_norm, to_cloud
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import normal_matrices, source_from, standard_normals
from netfilter.distributions.vmf_quaternions import LEAST_KAPPA, walk_by_quaternions
from netfilter.distributions.vmf_sampler import sample_diagonal
from netfilter.geometry import clouds
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.frames import from_own_basis
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.rotations import exp_skew


@dataclass(frozen=True)
class VmfWalk:
    """S' ~ vMF(κS), from a uniform start. The increment Z in S' = [S S⊥]Z does not depend on S."""

    manifold: FrameManifold
    kappa: float
    jumps: tuple[int, ...] = ()
    """The steps, from 1, at which `path` draws the state afresh. `move` knows nothing of them."""

    @cached_property
    def covariance(self) -> Array:
        """Laplace's form of one step, in Cayley coordinates."""
        stiffness = self.kappa * squared_norm(self.manifold.axes.tangents)
        return np.diag(1 / (stiffness + self.manifold.volume_curvature))

    def move(self, cloud: Cloud, rng: Random, parents: Array | None = None) -> Cloud:
        """Every particle, or those that `parents` picks."""
        if cloud.shape[1:3] == (3, 2) and field_size(cloud) == 1 and self.kappa >= LEAST_KAPPA:
            return walk_by_quaternions(cloud, parents, self.kappa, source_from(rng))
        cloud = cloud if parents is None else clouds.gather(cloud, parents)
        runs, k, m, count = cloud.shape
        concentrations = np.full((runs, m), self.kappa)
        return from_own_basis(
            cloud, sample_diagonal(k, concentrations, count, rng, field_size(cloud))
        )

    def path(self, runs: int, start: Generator, steps: Iterable[Generator]) -> Iterator[Array]:
        state = to_cloud(self.manifold.random_point((runs, 1), start))
        for step, rng in enumerate(steps, start=1):
            state = self.move(state, rng)
            if step in self.jumps:
                state = to_cloud(self.manifold.random_point((runs, 1), rng))
            yield state[..., 0]


@dataclass(frozen=True)
class GaussianWalk:
    """What a Euclidean filter assumes: each entry takes an independent Gaussian step."""

    variance: float

    def move(self, cloud: Cloud, rng: Random) -> Cloud:
        return cloud + self.variance**0.5 * standard_normals(rng, cloud.shape)


@dataclass(frozen=True)
class GeodesicMotion:
    """Disturb the velocity, then follow its geodesic for a step.

    Rentmeesters, Absil, Van Dooren, Gallivan and Srivastava, "An efficient particle filtering
    technique on the Grassmann manifold".
    """

    manifold: Grassmann
    speed: float
    """The length of the first velocity."""
    jitter: float
    """The deviation of each coordinate of the disturbance, as a share of `speed`."""

    def scatter(self, points: Array, deviation: float, rng: Generator) -> Array:
        """Gaussian tangents at points (..., k, m), with this deviation in each coordinate."""
        return self.manifold.tangent_part(points, deviation * normal_matrices(rng, points))

    def advance(self, points: Array, velocities: Array, rng: Generator) -> tuple[Array, Array]:
        """Disturbing the velocity first lets copies of a resampled particle part at once."""
        return self.manifold.follow(points, self._disturbed(points, velocities, rng))

    def advance_by_retraction(
        self, points: Array, velocities: Array, rng: Generator
    ) -> tuple[Array, Array]:
        """The thin-QR map for the geodesic, and a length-keeping projection for the transport."""
        velocities = self._disturbed(points, velocities, rng)
        points = self.manifold.retract(points, velocities)
        projected = self.manifold.tangent_part(points, velocities)
        stretch = np.sqrt(squared_norm(velocities) / (squared_norm(projected) + 1e-300))
        return points, stretch[..., None, None] * projected

    def path(self, runs: int, start: Generator, steps: Iterable[Generator]) -> Iterator[Array]:
        points = self.manifold.random_point(runs, start)
        velocities = self.scatter(points, 1.0, start)
        velocities *= self.speed / np.sqrt(squared_norm(velocities))[:, None, None]
        for rng in steps:
            yield points
            points, velocities = self.advance(points, velocities, rng)

    def _disturbed(self, points: Array, velocities: Array, rng: Generator) -> Array:
        noise = self.jitter * self.speed * normal_matrices(rng, points)
        return self.manifold.tangent_part(points, velocities + noise)


@dataclass(frozen=True)
class RotatingMotion:
    """dX = AX dt + ν dB from X ~ N([I; 0], start_variance); the state is the polar factor of X.

    Figueras, Persson and Viitasaari, "On the convergence of the extended Kalman filter on Stiefel
    manifolds when observing a constant particle with measurement errors". A step takes unit time.
    """

    manifold: FrameManifold
    rate: float
    """A has this below its diagonal, and its negative above."""
    diffusion: float
    start_variance: float

    @cached_property
    def rotation(self) -> Array:
        below = self.rate * np.eye(self.manifold.k, k=-1)
        return exp_skew(below - below.T)

    def path(self, runs: int, start: Generator, steps: Iterable[Generator]) -> Iterator[Array]:
        x = self.manifold.origin + self.start_variance**0.5 * self.manifold.gaussian(start, runs)
        for rng in steps:
            x = self.rotation @ x + self.diffusion * self.manifold.gaussian(rng, runs)
            yield self.manifold.nearest_point(x)


Motion = VmfWalk | GeodesicMotion | RotatingMotion
