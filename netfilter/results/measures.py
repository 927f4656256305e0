"""Measures beside the error. Each gives (algorithms, runs, nodes) for one step."""

from functools import cached_property
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.engines.coordinator import Outcome
from netfilter.models.antenna_array import esprit

TITLES = {
    "fractional_energy": "fractional energy",
    "angle_error": "angle error in degrees",
    "distance": "distance to the truth",
    "data_distance": "distance to the data",
    "error_per_dimension": "squared distance per dimension",
    "own_variance": "own variance",
}


class Measures:
    """Has a method for each of TITLES. A NaN means that there was nothing to measure."""

    def __init__(self, manifold: Any, outcome: Outcome, error: Array):
        self._manifold, self._scene, self._error = manifold, outcome.scene, error
        self._estimates, self._covariances = (part.swapaxes(1, 2) for part in outcome.readout)

    @cached_property
    def angles(self) -> Array:
        return esprit(self._estimates)

    def fractional_energy(self) -> Array:
        return self._manifold.fractional_energy(self._scene.truth[:, None], self._estimates)

    def angle_error(self) -> Array:
        assert self._scene.angles is not None
        return np.abs(self.angles - self._scene.angles[:, None]).mean(axis=-1)

    def distance(self) -> Array:
        return np.sqrt(self._error)

    def data_distance(self) -> Array:
        return np.sqrt(self._squared_distance_from(self._scene.observations.swapaxes(0, 1)))

    def error_per_dimension(self) -> Array:
        return self._squared_distance_from(self._scene.truth[:, None]) / self._manifold.dimension

    def own_variance(self) -> Array:
        return np.trace(self._covariances, axis1=-2, axis2=-1) / self._manifold.dimension

    def _squared_distance_from(self, points: Array) -> Array:
        unknown = np.isnan(points.sum(axis=(-2, -1), keepdims=True))
        known = self._manifold.project(np.where(unknown, self._manifold.origin, points))
        distances = self._manifold.squared_distance(known, self._estimates)
        return np.where(unknown[..., 0, 0], np.nan, distances)


def mean_over_nodes(values: Array) -> Array:
    """Over the nodes that have a value."""
    present = np.count_nonzero(~np.isnan(values), axis=-1)
    return np.nansum(values, axis=-1) / np.where(present, present, np.nan)
