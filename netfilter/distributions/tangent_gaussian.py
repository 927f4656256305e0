"""A Gaussian on a tangent space, carried to the manifold by its chart.

Bordin, de Figueredo and Bruno, "Distributed particle filters for state tracking on the Stiefel
manifold using tangent space statistics", eqs. 6 to 9.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import (
    Array,
    Cloud,
    Mask,
    adjoint,
    from_cloud,
    hermitian_part,
    identity,
    to_cloud,
)
from netfilter.distributions.gaussian import conditioned
from netfilter.distributions.variates import standard_normals
from netfilter.geometry import clouds
from netfilter.geometry.manifold import Chart, Manifold
from netfilter.geometry.matrices import mapped_covariance


@dataclass(frozen=True)
class TangentGaussian:
    """Zero-mean coordinates with a covariance (runs, d, d), around an anchor (runs, k, m)."""

    manifold: Manifold
    anchor: Array
    covariance: Array

    @classmethod
    def fit(
        cls, manifold: Manifold, cloud: Cloud, weights: Array, added_variance: Array | float = 0.0
    ) -> "TangentGaussian":
        """Match moments at the orthographic mean, taking the coordinates' mean there as zero."""
        anchor = manifold.cloud_mean(cloud, weights)
        covariance = clouds.second_moment(manifold.chart(anchor).lift_cloud(cloud), weights)
        added = np.multiply.outer(added_variance, identity(manifold.dimension))
        return cls(manifold, anchor, conditioned(covariance + added))

    def combined(self, weights: Array) -> "TangentGaussian":
        """The geometric mean under weights (laws, runs), taken in the first law's chart.

        This holds the laws one after another, as `joined` gives them.
        """
        (count, runs), manifold, size = weights.shape, self.manifold, self.manifold.dimension
        chart = Chart(manifold, self.chart.basis[:runs])
        for_each = Chart(manifold, np.concatenate([chart.basis] * count))
        shares = _transported(_inverse(self.covariance), self.chart, for_each)
        shares = weights[..., None, None] * shares.reshape(count, runs, size, size)
        places = for_each.coordinates(self.anchor).reshape(count, runs, size)
        information, pull = shares.sum(axis=0), np.einsum("srij,srj->ri", shares, places)
        covariance = _inverse(information)
        shift = np.einsum("rij,rj->ri", covariance, pull)
        anchor = manifold.project(chart.point(shift))
        information = _transported(information, chart, manifold.chart(anchor))
        return TangentGaussian(manifold, anchor, _inverse(information))

    @classmethod
    def joined(cls, laws: Sequence["TangentGaussian"]) -> "TangentGaussian":
        """The rows of all the laws, one after another."""
        anchors = np.concatenate([law.anchor for law in laws])
        return cls(laws[0].manifold, anchors, np.concatenate([law.covariance for law in laws]))

    def select(self, rows: Array) -> "TangentGaussian":
        return TangentGaussian(self.manifold, self.anchor[rows], self.covariance[rows])

    @cached_property
    def chart(self) -> Chart:
        return self.manifold.chart(self.anchor)

    def log_density(self, coordinates: Array) -> Array:
        """The density of coordinates (runs, d) in the anchor's chart."""
        whitened = np.linalg.solve(self._root, coordinates[..., None])[..., 0]
        log_volume = np.log(np.sqrt(2 * np.pi) * np.diagonal(self._root, axis1=1, axis2=2))
        return -np.sum(0.5 * whitened**2 + log_volume, axis=-1)

    def sample_cloud(self, count: int, rng: np.random.Generator) -> tuple[Cloud, Mask]:
        """Draws, and the mask of those so far out that they needed the polar retraction."""
        return self.spread(standard_normals(rng, (*self.covariance.shape[:2], count)))

    def spread(self, noise: Array) -> tuple[Cloud, Mask]:
        """`sample_cloud` for given standard normals (runs, d, count)."""
        return self.chart.retract_cloud(clouds.transform(self._root, noise))

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(conditioned(self.covariance))


def _inverse(matrices: Array) -> Array:
    """LAPACK is the quicker for a few, and a kernel for many."""
    if len(matrices) < 32:
        return np.linalg.inv(matrices)
    return from_cloud(clouds.invert(to_cloud(matrices))[0])[0].copy()


def _transported(information: Array, source: Chart, target: Chart) -> Array:
    jacobian = source.jacobian(target)
    return hermitian_part(mapped_covariance(adjoint(jacobian), information))
