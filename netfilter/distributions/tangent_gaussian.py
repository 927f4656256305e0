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
    hermitian_part,
    identity,
)
from netfilter.distributions.gaussian import conditioned, inverse, pooled
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import standard_normals
from netfilter.geometry import clouds
from netfilter.geometry.charts import Chart
from netfilter.geometry.manifold import Manifold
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
        manifold, rows = self.manifold, np.flatnonzero(weights)
        chart, laws = manifold.chart(self.anchor[: weights.shape[1]]), self.select(rows)
        owners = rows % weights.shape[1]
        for_each = Chart(manifold, chart.basis.take(owners, axis=0))
        shares = _transported(inverse(laws.covariance), laws.chart, for_each)
        shares *= weights.take(rows)[:, None, None]
        shift, information = pooled(shares, for_each.coordinates(laws.anchor), owners)
        anchor = manifold.project(chart.point(shift))
        information = _transported(information, chart, manifold.chart(anchor))
        return TangentGaussian(manifold, anchor, inverse(information))

    @classmethod
    def joined(cls, laws: Sequence["TangentGaussian"]) -> "TangentGaussian":
        """The rows of all the laws, one after another."""
        anchors = np.concatenate([law.anchor for law in laws])
        return cls(laws[0].manifold, anchors, np.concatenate([law.covariance for law in laws]))

    def select(self, rows: Array) -> "TangentGaussian":
        return TangentGaussian(
            self.manifold, self.anchor.take(rows, 0), self.covariance.take(rows, 0)
        )

    @property
    def variance(self) -> Array:
        """Of all coordinates together, (runs,)."""
        return np.einsum("nii->n", self.covariance)

    @cached_property
    def chart(self) -> Chart:
        return self.manifold.chart(self.anchor)

    def sample_cloud(self, count: int, rng: Random) -> tuple[Cloud, Mask]:
        """Draws, and the mask of those so far out that they needed the polar retraction."""
        return self.spread(standard_normals(rng, (*self.covariance.shape[:2], count)))

    def spread(self, noise: Array) -> tuple[Cloud, Mask]:
        """`sample_cloud` for given standard normals (runs, d, count)."""
        return self.chart.retract_cloud(clouds.transform(self._root, noise))

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(conditioned(self.covariance))


def _transported(information: Array, source: Chart, target: Chart) -> Array:
    jacobian = source.jacobian(target)
    return hermitian_part(mapped_covariance(adjoint(jacobian), information))
