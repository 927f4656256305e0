"""Everything that is worked out from one step's estimates."""

from collections.abc import Iterator

import numpy as np

from netfilter.arrays import Array, squared_norm
from netfilter.engines.coordinator import Outcome
from netfilter.geometry.grassmann import Grassmann
from netfilter.models.motion import VmfWalk
from netfilter.models.pointwise import PointwiseSensors
from netfilter.results.diagnostics import CramerRaoBound, consistency
from netfilter.results.measures import Measures, mean_over_nodes
from netfilter.results.metrics import LOST_ABOVE
from netfilter.scenario.experiment import Experiment

Score = tuple[str, tuple[str, ...], Array]
"""A variable's name, its dimensions without the step, and its values at one step."""

_BY_RUN = ("algorithm", "run")
_BY_NODE = (*_BY_RUN, "node")


class Scorer:
    def __init__(self, experiment: Experiment):
        self._experiment, (self._manifold, motion, sensors, _) = experiment, experiment.model
        self._bound = None
        if isinstance(motion, VmfWalk) and isinstance(sensors, PointwiseSensors):
            self._bound = CramerRaoBound(motion, sensors)
        self.stand_ins = np.zeros(len(experiment.algorithms), dtype=np.int64)
        """How many of each algorithm's errors came from a logarithm that did not converge."""

    def scores(self, outcome: Outcome) -> Iterator[Score]:
        estimates = outcome.readout.estimates.swapaxes(1, 2)
        error = self._error(outcome.scene.truth, estimates)
        yield "truth", ("run", "row", "col"), outcome.scene.truth
        yield "estimate", (*_BY_NODE, "row", "col"), estimates
        yield "error", _BY_NODE, error
        yield "run_error", _BY_RUN, error.mean(axis=2)
        yield "run_lost", _BY_RUN, np.where(np.isnan(error), np.nan, error > LOST_ABOVE).mean(2)
        yield "disagreement", _BY_RUN, self._disagreement(estimates)

        measures = Measures(self._manifold, outcome, error)
        for name in self._experiment.measures:
            yield f"run_{name}", _BY_RUN, mean_over_nodes(getattr(measures, name)())
        if outcome.scene.angles is not None:
            yield "angle", (*_BY_NODE, "source"), measures.angles
            yield "true_angle", ("run", "source"), outcome.scene.angles
        if self._experiment.scenario.output.diagnostics:
            nees, covered = consistency(self._manifold, outcome, error)
            yield "run_nees", _BY_RUN, mean_over_nodes(nees)
            yield "run_covered", _BY_RUN, mean_over_nodes(covered)
            if self._bound:
                yield "bound", ("run",), self._bound.advance(outcome)

    def _error(self, truth: Array, estimates: Array) -> Array:
        known = ~np.isnan(truth[:, 0, 0])
        error = np.full(estimates.shape[:3], np.nan)
        for algorithm, held in enumerate(estimates[:, known]):
            # Under centralized fusion all nodes hold one estimate, so one logarithm serves them.
            distinct = held[:, :1] if (held == held[:, :1]).all() else held
            error[algorithm, known], stood_in = self._manifold.error(truth[known, None], distinct)
            self.stand_ins[algorithm] += np.broadcast_to(stood_in, held.shape[:2]).sum()
        return error

    def _disagreement(self, estimates: Array) -> Array:
        if isinstance(self._manifold, Grassmann):
            estimates = estimates @ self._manifold.align(estimates[:, :, :1], estimates)
        # Measured from the first node, equal estimates give exactly zero.
        offsets = estimates - estimates[:, :, :1]
        return squared_norm(offsets - offsets.mean(axis=2, keepdims=True)).mean(axis=2)
