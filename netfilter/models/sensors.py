"""What all sensor models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud

Observer = Callable[[Array, np.random.Generator], tuple[Array, Array]]
"""From one step's states (runs, k, m) to every sensor's Y and H, each (sensors, runs, ...)."""


class Measurement(NamedTuple):
    """One sensor's observation at one step, for a block of runs."""

    sensor: int
    values: Array
    """Y, (runs, k, columns). NaN marks a missing entry."""
    regressors: Array
    """H, (runs, k, k); empty for sensors that have none."""


class Sensors(ABC):
    """The sensors of all nodes."""

    @abstractmethod
    def observer(self) -> Observer:
        """A fresh observer for one block of runs. It may remember things between steps."""


class SensorsWithLikelihood(Sensors):
    @abstractmethod
    def log_likelihood(self, cloud: Cloud, measurements: Sequence[Measurement]) -> Array:
        """log p(measurements | particle), (runs, count), less a constant for each run."""


def without_regressors(values: Array) -> tuple[Array, Array]:
    return values, np.empty((*values.shape[:2], 0, 0))


def whole_frames(values: Array, stand_in: Array) -> tuple[Array, Array]:
    """Frames (runs, k, m) with `stand_in` for those that miss an entry, and which were whole."""
    whole = np.count_nonzero(np.isnan(values), axis=(1, 2)) == 0
    return np.where(whole[:, None, None], values, stand_in), whole
