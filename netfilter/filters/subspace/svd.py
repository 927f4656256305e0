"""The classical subspace estimator: the leading singular vectors of the latest snapshots."""

from collections import Counter
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.geometry.grassmann import Grassmann
from netfilter.models.sensors.base import Measurements
from netfilter.models.sensors.subspace import gram


@dataclass(frozen=True)
class Window(Belief):
    """A queue of the steps' YYᴴ as two stacks, so that its sum needs no subtraction."""

    leaving: tuple[Array, ...]
    """For each older step, oldest first: the sum from it to the last of these."""
    entering: tuple[Array, ...]
    entered: Array
    """The sum of `entering`."""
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
        return Window((), (), np.zeros((runs, 1, 1)), np.tile(self.manifold.origin, (runs, 1, 1)))

    def update(
        self,
        belief: Window,
        measurements: Measurements,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> Window:
        """While the window holds no measurement, the last estimate stands."""
        latest = np.sum([gram(m.values) / self.variances[m.sensor] for m in measurements], axis=0)
        leaving, entering = belief.leaving, (*belief.entering, latest)
        entered = belief.entered + latest
        if len(leaving) + len(entering) > self.window:
            if not leaving:
                leaving = tuple(accumulate(entering[::-1]))[::-1]
                entering, entered = (), 0 * latest
            leaving = leaving[1:]
        total = entered + sum(leaving[:1])
        seen = total.any(axis=(1, 2), keepdims=True)
        return Window(
            leaving,
            entering,
            entered,
            np.where(seen, self.manifold.dominant_subspace(total), belief.subspace),
        )
