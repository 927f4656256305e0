"""What all sensor models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, field_size

_DIFFERENCE = 1e-4

Observer = Callable[[Array, np.random.Generator], tuple[Array, Array]]
"""From one step's states (runs, k, m) to every sensor's Y and H, each (sensors, runs, ...)."""

Expansion = Callable[[Array, Array, Array], tuple[Array, Array, Array]]
"""From points (n, k, m), directions (n, k, m, d) and the run of each point, to the log-likelihood
(n,), its gradient (n, d), and a positive semidefinite stand-in (n, d, d) for its curvature."""


class Reading(NamedTuple):
    """The form of one measurement."""

    rows: int
    columns: int
    dtype: Any
    has_regressors: bool = False
    has_any_columns: bool = False


class Measurement(NamedTuple):
    """One sensor's observation at one step, for a block of runs."""

    sensor: int
    values: Array
    """Y, (runs, k, columns). NaN marks a missing entry."""
    regressors: Array
    """H, (runs, k, k); empty for sensors that have none."""


@dataclass(frozen=True)
class Measurements:
    """The observations that a filter absorbs in one step, in layers.

    Where the runs belong to several nodes, a layer's sensor differs from run to run. Only code for
    one node at a time may take the layers one by one, as `Measurement`s.
    """

    sensors: Array
    """(layers, runs)."""
    values: Array
    regressors: Array
    inputs: Array | None = None

    @classmethod
    def of(cls, measurements: Iterable[Measurement]) -> "Measurements":
        sensors, values, regressors = map(np.array, zip(*measurements, strict=True))
        return cls(sensors[:, None].repeat(values.shape[1], axis=1), values, regressors)

    @classmethod
    def of_all(
        cls, values: Array, regressors: Array, inputs: Array | None = None
    ) -> "Measurements":
        """One layer for each sensor, in order."""
        return cls(np.indices(values.shape[:2])[0], values, regressors, inputs)

    @property
    def runs(self) -> int:
        return self.values.shape[1]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Measurement]:
        return map(Measurement, self.sensors[:, 0].tolist(), self.values, self.regressors)

    def select(self, runs: Array) -> "Measurements":
        fields = self.sensors, self.values, self.regressors
        sensors, values, regressors = (field.take(runs, axis=1) for field in fields)
        inputs = None if self.inputs is None else self.inputs[runs]
        return replace(self, sensors=sensors, values=values, regressors=regressors, inputs=inputs)


class Sensors(ABC):
    """The sensors of all nodes."""

    @abstractmethod
    def observer(self) -> Observer:
        """A fresh observer for one block of runs. It may remember things between steps."""


class Likelihood(ABC):
    @abstractmethod
    def log_likelihood(self, cloud: Cloud, measurements: Measurements) -> Array:
        """log p(measurements | particle), (runs, count), less a constant for each run."""

    def log_normalizer(self, measurements: Measurements) -> float:
        """The part of that constant which depends on the noise levels, summed over the runs."""
        return 0.0

    def least_plausible(self, measurements: Measurements) -> Array:
        """A value (runs,) that the log-likelihood of the true state seldom falls below."""
        return np.full(measurements.runs, -np.inf)

    def expansion(self, measurements: Measurements) -> Expansion:
        """By central differences, which serves any smooth likelihood. Its constant is the same."""

        def expand(points: Array, directions: Array, owners: Array) -> tuple[Array, Array, Array]:
            count, _, _, size = directions.shape
            first, second = np.tril_indices(size)
            pairs = _DIFFERENCE / 2 * (np.eye(size)[first] + np.eye(size)[second]).T
            stencil = np.concatenate([np.zeros((size, 1)), pairs, -pairs], axis=1)
            seen = measurements.select(owners)
            values = self.log_likelihood(points[..., None] + directions @ stencil, seen)
            centre, (ahead, behind) = values[:, :1], np.split(values[:, 1:], 2, axis=1)
            bends = np.empty((count, size, size))
            bends[:, first, second] = bends[:, second, first] = 2 * centre - ahead - behind
            own = np.einsum("nii->ni", bends)
            curvature = (2 * bends - (own[:, :, None] + own[:, None, :]) / 2) / _DIFFERENCE**2
            sizes, axes = np.linalg.eigh(np.nan_to_num(curvature))
            gradient = (ahead - behind)[:, first == second] / (2 * _DIFFERENCE)
            return centre[:, 0], gradient, axes * np.abs(sizes)[:, None] @ axes.swapaxes(1, 2)

        return expand


def usable(values: Array) -> Mask:
    """The entries that are not missing. One whose square could overflow counts as missing."""
    return np.abs(values) < 1e100


def gaussian_floor(measurements: Measurements) -> Array:
    """`least_plausible` for Gaussian noise: two deviations out in the residuals' χ² law."""
    values = measurements.values
    freedom = field_size(values) * np.count_nonzero(~np.isnan(values), axis=(0, 2, 3))
    return -0.5 * (freedom + 2 * np.sqrt(2 * freedom))


def without_regressors(values: Array) -> tuple[Array, Array]:
    return values, np.empty((*values.shape[:2], 0, 0))


def whole_frames(values: Array, stand_in: Array) -> tuple[Array, Array]:
    """Frames (runs, k, m) with `stand_in` for those that miss an entry, and which were whole."""
    whole = np.count_nonzero(np.isnan(values), axis=(1, 2)) == 0
    return np.where(whole[:, None, None], values, stand_in), whole
