"""The matrix von Mises-Fisher law on the Stiefel manifold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, field_size, from_cloud, squared_norm, stacked
from netfilter.distributions.streams import Random
from netfilter.distributions.vmf_normalizer import fit_concentrations, normalizer
from netfilter.distributions.vmf_sampler import sample_diagonal
from netfilter.geometry import clouds
from netfilter.geometry.frames import complete
from netfilter.geometry.matrices import polar_factor, thin_svd


@dataclass(frozen=True)
class VonMisesFisher:
    """The density exp(Re tr FᴴS)/c against the uniform law, for parameters F (..., k, m)."""

    parameter: Array

    def __post_init__(self) -> None:
        if not np.isfinite(self.parameter).all():
            raise ValueError("the parameter of a von Mises-Fisher law must be finite")

    @classmethod
    def fit(cls, mean_frame: Array) -> "VonMisesFisher":
        """The maximum-likelihood law for samples whose weighted average is `mean_frame`."""
        left, resultants, right = thin_svd(mean_frame)
        concentrations = fit_concentrations(left.shape[-2], resultants, field_size(left))
        return cls(left * concentrations[..., None, :] @ adjoint(right))

    @cached_property
    def mode(self) -> Array:
        return polar_factor(self.parameter)

    def log_normalizer(self) -> Array:
        _, concentrations, _ = thin_svd(self.parameter)
        scaled, _ = normalizer(self.parameter.shape[-2], concentrations, field_size(self.parameter))
        return scaled + concentrations.sum(axis=-1)

    def log_density(self, points: Array) -> Array:
        left, concentrations, right = thin_svd(self.parameter)
        scaled, _ = normalizer(self.parameter.shape[-2], concentrations, field_size(self.parameter))
        # tr FᴴS − Σs as a sum of squares, which does not cancel when s is huge.
        offsets = (points @ right - left) * np.sqrt(concentrations)[..., None, :]
        return -0.5 * squared_norm(offsets) - scaled

    def sample(self, count: int, rng: Random) -> Array:
        """Draws (..., count, k, m)."""
        *batch, k, m = self.parameter.shape
        return from_cloud(self.sample_cloud(count, rng)).reshape(*batch, count, k, m)

    def sample_cloud(self, count: int, rng: Random) -> Cloud:
        left, concentrations, right = thin_svd(stacked(self.parameter))
        cloud = sample_diagonal(left.shape[1], concentrations, count, rng, field_size(left))
        return clouds.multiply_right(clouds.multiply_left(complete(left), cloud), adjoint(right))
