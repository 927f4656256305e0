"""Judges the sensors and the model during one step of a filter, by how the measurements fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netfilter.arrays import Array, Mask, field_size, for_kernel
from netfilter.beliefs.belief import Belief
from netfilter.beliefs.laws import UniformBelief
from netfilter.compiled import scalar
from netfilter.filters.base import Filter, StepInfo
from netfilter.filters.health import MOTION, NOISE
from netfilter.filters.suspicion import (
    DISTRUSTED_ABOVE,
    LARGEST_MISFIT,
    Suspicions,
    inflation,
    share_of_step,
)
from netfilter.models.likelihood import Measurements
from netfilter.parts import provides

_WILD, _WILD_MEMORY = 9.0, 300
"""A squared residual above the first is wild, and their share is kept over about so many reals."""
_WILD_SHARES, _REACHES = (0.006, 0.02), (5.6, 3.4)
"""The noise's Gaussian core narrows as wild residuals get common, so clean data pay little."""
_LARGEST_PRODUCT = 36.0
_LONGEST_STEP = 8.0
"""A squared step of this many times the assumed one is a jump, and says nothing of the walk."""
_WIDEST_WALK, _WIDEST_BELIEF = 0.5, 3.0
"""Steps are judged under a walk of less variance than this, while the belief's is below so many
steps'. A wider belief's estimate moves with the noise, whatever the state does."""


class Scrutiny:
    """One step of some rows. A step that is taken again replaces what was found before."""

    memory: dict[str, Any]
    """What a robust filter's rows hold after the step, of `sensors` and of `wild` residuals."""
    tallies: Array
    """The step's terms of `health.fits`, shape (rows, 2, 3)."""
    accused: tuple[Array, Array]
    """The rows that distrust a sensor, and the number of that sensor."""

    def __init__(self, node_filter: Filter, rows: int, memory: Mapping[str, Any], is_tallied: bool):
        """Begin a step. Unless it `is_tallied`, only what a robust filter needs is worked out."""
        self._model, self._rows = node_filter.model, np.arange(rows)
        self._is_tallied = is_tallied and provides(node_filter, "the model's noise and motion")
        self._held: Suspicions | None = None
        self.memory, self.tallies = {}, np.zeros((rows, 2, 3))
        if node_filter.is_robust:
            self._held = memory.get("sensors") or Suspicions.none(rows)
            self.memory = {"sensors": self._held, "wild": memory.get("wild", np.zeros(rows))}
        self.accused = self._rows[:0], self._rows[:0]
        self.restarts = 0
        self._noted: tuple[Measurements, Array] | None = None

    def distrusts(self, sensors: Array) -> Mask:
        """Tell whether each row began the step distrusting one sensor, given as (rows,)."""
        held = self._held or Suspicions.none(len(sensors))
        return held.of(self._rows, sensors) > DISTRUSTED_ABOVE

    def screened(self, measurements: Measurements, belief: Belief) -> Measurements:
        """Give each layer its trust, for a step of a robust filter from this belief."""
        if self._held is None:
            return measurements
        trust = 1 / inflation(self._held.of(self._rows, measurements.sensors))
        reach = np.interp(self.memory["wild"], _WILD_SHARES, _REACHES)
        measurements = replace(measurements, trust=trust, reach=reach)
        return self._model.sensors.tamed(measurements, belief.estimate)

    def note(self, measurements: Measurements, before: Belief, info: StepInfo) -> None:
        """Take note of a step of the filter from a belief, on measurements as they came."""
        self.restarts = info.restarts
        if info.distrusted is not None:
            self._accuse(measurements, info.distrusted)
        if (self._held or self._is_tallied) and not isinstance(before, UniformBelief):
            self._noted = measurements, before.estimate()

    def conclude(self, estimates: Array, covariances: Array | None) -> None:
        """Judge the step by its last estimates (rows, k, m), which neighbours may have mended."""
        if self._noted is None:
            return
        measurements, before = self._noted
        if provides(self._model.sensors, "misfits"):
            points = np.stack([before, np.where(np.isnan(estimates), before, estimates)], axis=-1)
            if found := self._model.sensors.misfits(points, measurements):
                self._judge_sensors(measurements, *found)
        usual = self._model.motion.step_variance
        if self._is_tallied and covariances is not None and 0 < (usual or 0) < _WIDEST_WALK:
            self._judge_motion(before, estimates, covariances, usual)

    def _judge_sensors(self, measurements: Measurements, residuals: Array, freedom: Array) -> None:
        rows, sensors, held = self._rows, measurements.sensors, self._held
        parts = field_size(measurements.values)
        levels = held.of(rows, sensors) if held else np.ones(freedom.shape)
        squares, (products, wild) = np.zeros(freedom.shape), np.zeros((2, len(rows)))
        residuals = for_kernel(residuals).reshape(len(rows), parts, len(sensors), -1, 2)
        _add_up(residuals, np.maximum(levels, 1), squares, products, wild)
        if self._is_tallied:
            self.tallies[:, NOISE, 0] = products
            self.tallies[:, NOISE, 1:] = freedom.sum(axis=0)[:, None]
        if held:
            levels += share_of_step(freedom) * (squares / np.maximum(freedom, 1) - levels)
            share, reals = self.memory["wild"], freedom.sum(axis=0)
            self.memory = {
                "sensors": held.after(rows, sensors, levels, freedom > 0),
                "wild": share + (wild - share * reals) / (reals + _WILD_MEMORY),
            }
            self._accuse(measurements, (levels > DISTRUSTED_ABOVE) & (freedom > 0))

    def _judge_motion(self, before: Array, after: Array, covariances: Array, usual: float) -> None:
        manifold = self._model.manifold
        steps = manifold.chart(before).coordinates(after)
        squares = np.einsum("ri,ri->r", steps, steps)
        # A chart folds the far side of the manifold back onto its centre, and the chord tells.
        is_judged = manifold.squared_chord(before, after) < 3 * squares + 1e-12
        is_judged &= squares < _LONGEST_STEP * usual
        is_judged &= np.einsum("rii->r", covariances) < _WIDEST_BELIEF * usual
        self.tallies[is_judged, MOTION] = 0, usual, manifold.dimension
        self.tallies[is_judged, MOTION, 0] = squares[is_judged]

    def _accuse(self, measurements: Measurements, distrusted: Mask) -> None:
        self.accused = distrusted.nonzero()[1], measurements.sensors[distrusted]


@scalar
def _add_up(residuals: Array, levels: Array, squares: Array, products: Array, wild: Array) -> None:
    """Sum each layer's squares from after the step, each row's products, and its wild ones."""
    rows, parts, layers, entries, _ = residuals.shape
    for row in range(rows):
        for layer in range(layers):
            for part in range(parts):
                for entry in range(entries):
                    before, after = (
                        residuals[row, part, layer, entry, 0],
                        residuals[row, part, layer, entry, 1],
                    )
                    squares[layer, row] += min(after * after, LARGEST_MISFIT * levels[layer, row])
                    wild[row] += after * after > _WILD * levels[layer, row]
                    products[row] += max(min(before * after, _LARGEST_PRODUCT), -_LARGEST_PRODUCT)
