"""Projection approximation subspace tracking (PAST), after Yang, a step's snapshots at once."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array, adjoint
from netfilter.beliefs.belief import Belief
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.matrices import polar_factor
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.subspace import whole_snapshots


@dataclass(frozen=True)
class Projection(Belief):
    basis: Array
    """W, (runs, k, m), which is only nearly orthonormal."""
    correlation: Array
    """Of the projected snapshots, (runs, m, m)."""

    def estimate(self) -> Array:
        return polar_factor(self.basis)


@dataclass(frozen=True)
class PastTracker:
    manifold: Grassmann
    variances: tuple[float, ...]
    window: int
    """The forgetting factor is 1 − 1/window."""

    def prior(self, runs: int) -> Projection:
        basis = np.tile(self.manifold.origin, (runs, 1, 1))
        return Projection(basis, 0 * adjoint(basis) @ basis)

    def update(
        self,
        belief: Projection,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Projection:
        """It starts from the first snapshots' singular vectors, which spares it a slow approach."""
        scaled = [
            whole_snapshots(m.values)[0] / self.variances[m.sensor] ** 0.5 for m in measurements
        ]
        snapshots, basis = np.concatenate(scaled, axis=2), belief.basis
        if (is_new := ~belief.correlation.any(axis=(1, 2), keepdims=True)).any():
            basis = np.where(
                is_new, self.manifold.dominant_subspace(snapshots @ adjoint(snapshots)), basis
            )
        projected = adjoint(basis) @ snapshots
        correlation = (1 - 1 / self.window) * belief.correlation + projected @ adjoint(projected)
        gain = adjoint(projected) @ np.linalg.pinv(correlation, hermitian=True)
        return Projection(basis + (snapshots - basis @ projected) @ gain, correlation)
