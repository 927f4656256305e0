"""The classical subspace estimator: the leading singular vectors of the latest snapshots."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.geometry.grassmann import Grassmann
from netfilter.models.sensors import Measurement
from netfilter.models.subspace import gram


@dataclass(frozen=True)
class Window(Belief):
    grams: tuple[Array, ...]
    """YYᴴ of each step in the window, oldest first."""
    subspace: Array

    def estimate(self) -> Array:
        return self.subspace


@dataclass(frozen=True)
class SvdEstimator:
    manifold: Grassmann
    variances: tuple[float, ...]
    """Each sensor's snapshots are divided by its noise's deviation."""
    window: int

    def prior(self, runs: int) -> Window:
        return Window((), np.tile(self.manifold.origin, (runs, 1, 1)))

    def update(
        self,
        belief: Window,
        measurements: Sequence[Measurement],
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Window:
        """While the window holds no measurement, the last estimate stands."""
        latest = np.sum([gram(m.values) / self.variances[m.sensor] for m in measurements], axis=0)
        grams = (*belief.grams, latest)[-self.window :]
        total = np.sum(grams, axis=0)
        seen = total.any(axis=(1, 2), keepdims=True)
        return Window(
            grams, np.where(seen, self.manifold.dominant_subspace(total), belief.subspace)
        )
