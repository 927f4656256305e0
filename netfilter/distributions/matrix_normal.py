"""Zero-mean Gaussian noise on k × m matrices, with row and column covariances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.geometry import clouds


@dataclass(frozen=True, eq=False)
class MatrixNormal:
    """Cov(V[i, a], V[j, b]) = row_covariance[i, j] · column_covariance[a, b]."""

    row_covariance: Array
    column_covariance: Array

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the entries, taken row by row."""
        return np.kron(self.row_covariance, self.column_covariance)

    @cached_property
    def independent(self) -> bool:
        return not np.any(self.covariance - np.diag(np.diag(self.covariance)))

    @cached_property
    def inverse_deviations(self) -> Array:
        return np.diag(self.covariance) ** -0.5

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    def colour(self, white: Array) -> Array:
        """Turn standard normal draws (..., k, m) into draws from this law."""
        flat = white.reshape(*white.shape[:-2], -1)
        return (flat @ self._root.T).reshape(white.shape)

    def whitener(self, observed: Mask) -> Array:
        """Lower-triangular maps (runs, km, km) that whiten the entries marked in (runs, km).

        The other entries are integrated out, and their rows and columns are zero.
        """
        if observed.all():
            return np.broadcast_to(np.linalg.inv(self._root), (len(observed), *self._root.shape))
        both = observed[:, :, None] & observed[:, None, :]
        marginal = np.where(both, self.covariance, np.eye(observed.shape[1]))
        return np.linalg.inv(np.linalg.cholesky(marginal)) * both

    def whiten(self, entries: Array, observed: Mask) -> Array:
        """Apply `whitener` to the columns of (runs, km, columns)."""
        if self.independent:
            return (observed * self.inverse_deviations)[..., None] * entries
        return clouds.transform(self.whitener(observed), entries)

    def log_density(self, values: Array) -> Array:
        whitened = values.reshape(*values.shape[:-2], -1) @ np.linalg.inv(self._root).T
        log_volume = np.log(np.sqrt(2 * np.pi) * np.diag(self._root))
        return -np.sum(0.5 * whitened**2 + log_volume, axis=-1)
