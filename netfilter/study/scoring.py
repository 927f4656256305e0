"""Everything that is worked out from one step's estimates."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array, ordered_sum, squared_norm
from netfilter.engines.coordinator import Outcome
from netfilter.models.model import Model
from netfilter.network.links import Network
from netfilter.parts import provides
from netfilter.study.diagnostics import CramerRaoBound, consistency
from netfilter.study.measures import Measures, mean_over_nodes
from netfilter.study.metrics import LOST_ABOVE

Score = tuple[str, tuple[str, ...], Array]
"""A variable's name, its dimensions without the step, and its values at one step."""

PER_NODE = ("estimate", "error", "angle", "distrusted")
"""The variables that grow with the graph, which a run that keeps only aggregates leaves out."""

_BY_RUN = ("algorithm", "run")
_BY_NODE = (*_BY_RUN, "node")


class Scoring(NamedTuple):
    """How an experiment is scored."""

    model: Model
    network: Network
    measures: Sequence[str]
    diagnostics: bool
    jumps: Collection[int]
    """The steps, from 1, at which the true state is drawn afresh."""
    unwanted: Collection[str]
    """The variables that are left out."""


def completed(scores: list[Score], diagnostics: bool) -> list[Score]:
    """Add what a checkpoint of format 4 or earlier did not record of a step."""
    series = {name: values for name, _, values in scores}
    if "distrusted" in series:
        return scores
    if "run_rounds" not in series:
        scores = [
            *scores,
            ("run_rounds", _BY_RUN, np.full_like(series["run_error"], np.nan, np.float32)),
        ]
    algorithms, runs, nodes = series["error"].shape
    health = np.zeros((algorithms, nodes, runs, 2, 3 * diagnostics))
    return [*scores, *_health_scores(health, np.zeros((0, 4), np.int64))]


def _health_scores(health: Array, accused: Array) -> Iterator[Score]:
    """Score these two fields of a `StepOutput`."""
    algorithms, nodes, runs = health.shape[:3]
    distrusted = np.zeros((algorithms, runs, nodes), np.int8)
    if len(accused):
        # A faulty node distrusts its accusers in turn, but it has more accusers than they do.
        algorithm, run, judge, judged = np.unique(accused, axis=0).T
        accusers = np.zeros(distrusted.shape, np.int64)
        np.add.at(accusers, (algorithm, run, judged), 1)
        counts = accusers[algorithm, run, judged] >= accusers[algorithm, run, judge]
        distrusted[algorithm[counts], run[counts], judged[counts]] = 1
    yield "distrusted", _BY_NODE, distrusted
    if health.size:
        # Nodes follow one state and share measurements, so together they are no surer than one.
        judges = np.maximum(np.count_nonzero(health[..., 1], axis=1), 1)
        tallies = ordered_sum(health, 1) / judges[..., None]
        yield "run_health", (*_BY_RUN, "fit", "term"), tallies.astype(np.float32)


class Scorer:
    """Scores the steps of one block. It can go on from the `memory` of another."""

    def __init__(self, scoring: Scoring, memory: Any = None):
        self._scoring, model = scoring, scoring.model
        self._manifold, self._measures, self._unwanted = (
            model.manifold,
            scoring.measures,
            scoring.unwanted,
        )
        self._previous: Array | None
        self._bound, (last_bound, self._previous) = None, memory or (None, None)
        self._is_field = np.char.startswith(scoring.network.topology.names, "mag")
        self._looks_back = bool({"innovation_deg", "next_energy"} & set(self._measures))
        if provides(model.motion, "a concentration") and provides(model.sensors, "a polynomial"):
            self._bound = CramerRaoBound(model.motion, model.sensors, scoring.jumps, last_bound)

    @property
    def memory(self) -> Any:
        return self._bound and self._bound.last, self._previous

    def scores(self, outcome: Outcome) -> Iterator[Score]:
        """Score one step. Dead nodes have NaN, and count in no average."""
        scene = outcome.scene
        yield "truth", ("run", "row", "col"), scene.truth
        if scene.angles is not None:
            yield "true_angle", ("run", "source"), scene.angles
        if self._bound and self._scoring.diagnostics:
            yield "bound", ("run",), self._bound.advance(outcome)
        dead = self._scoring.network.dead(outcome.step)
        for name, dimensions, values in (
            self._without(dead, outcome) if dead else self._of_nodes(outcome)
        ):
            if name not in self._unwanted:
                yield name, dimensions, values
        yield "run_rounds", _BY_RUN, outcome.output.rounds.max(axis=1).astype(np.float32)
        yield from _health_scores(outcome.output.health, outcome.output.accused)
        if self._looks_back:
            self._previous = outcome.output.estimates

    def _without(self, dead: set[int], outcome: Outcome) -> Iterator[Score]:
        count = len(outcome.scene.observations)
        alive = [node for node in range(count) if node not in dead]
        output = outcome.output.of_nodes(alive or [0])
        if not alive:  # one stand-in gives the scores their shapes
            output.estimates[:] = self._manifold.origin
        scene = outcome.scene._replace(
            observations=outcome.scene.observations[alive or [0]],
            regressors=outcome.scene.regressors[alive or [0]],
        )
        living = outcome._replace(scene=scene, output=output)
        for name, dimensions, values in self._of_nodes(living, alive or [0]):
            if not alive:
                values = values * (np.nan if "run" in dimensions else 0)
            if "node" in dimensions:
                whole = np.full((*values.shape[:2], count, *values.shape[3:]), np.nan, values.dtype)
                whole[:, :, alive or [0]], values = values, whole
            yield name, dimensions, values

    def _of_nodes(self, outcome: Outcome, nodes: Any = slice(None)) -> Iterator[Score]:
        estimates = outcome.output.estimates
        by_node, stand_ins = self._error(outcome.scene.truth, estimates)
        error, lost = by_node.swapaxes(1, 2), np.heaviside(by_node - LOST_ABOVE, 0)
        yield "estimate", (*_BY_NODE, "row", "col"), estimates.swapaxes(1, 2)
        yield "error", _BY_NODE, error
        yield "log_stand_ins", ("algorithm",), stand_ins
        yield "run_error", _BY_RUN, ordered_sum(by_node, 1) / by_node.shape[1]
        yield "run_lost", _BY_RUN, lost.sum(axis=1) / by_node.shape[1]
        yield "disagreement", _BY_RUN, self._disagreement(estimates)

        previous = None if self._previous is None else self._previous[:, nodes]
        measures = Measures(self._manifold, outcome, error, previous, self._is_field[nodes])
        for name in self._measures:
            yield f"run_{name}", _BY_RUN, mean_over_nodes(getattr(measures, name)())
        if outcome.scene.angles is not None:
            yield "angle", (*_BY_NODE, "source"), measures.angles
        if self._scoring.diagnostics:
            nees, covered = consistency(self._manifold, outcome, error)
            yield "run_nees", _BY_RUN, mean_over_nodes(nees)
            yield "run_covered", _BY_RUN, mean_over_nodes(covered)

    def _error(self, truth: Array, estimates: Array) -> tuple[Array, Array]:
        """Give the errors (algorithms, nodes, runs), and count each algorithm's stand-ins."""
        unknown = np.isnan(truth[:, 0, 0])
        known = np.flatnonzero(~unknown) if unknown.any() else slice(None)
        error, stand_ins = np.full(estimates.shape[:3], np.nan), np.zeros(len(estimates), np.int64)
        for algorithm, held in enumerate(estimates[:, :, known]):
            # Under centralized fusion all nodes hold one estimate, so one logarithm serves them.
            distinct = held[:1] if (held[1:] == held[0]).all() else held
            error[algorithm][:, known], stood_in = self._manifold.error(
                truth[None, known], distinct
            )
            stand_ins[algorithm] = np.count_nonzero(stood_in) * len(held) // len(distinct)
        return error, stand_ins

    def _disagreement(self, estimates: Array) -> Array:
        if (turns := self._manifold.align(estimates[:, :1], estimates)) is not None:
            estimates = estimates @ turns
        # Measured from the first node, equal estimates give exactly zero.
        offsets, count = estimates - estimates[:, :1], estimates.shape[1]
        offsets -= ordered_sum(offsets, 1)[:, None] / count
        return ordered_sum(squared_norm(offsets), 1) / count
