"""All that a protocol can see and do at a node during one step.

Built-in protocols have the same verbs as a user's. Where a protocol allows it, several nodes take a
step as one, and its `runs` are then those of each node in turn.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from netfilter.arrays import Array, Mask, from_reals, to_reals
from netfilter.beliefs.belief import Belief
from netfilter.beliefs.laws import TangentGaussianBelief, UniformBelief
from netfilter.caching import constant, planned
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.errors import SimulationError
from netfilter.filters.base import Prediction
from netfilter.filters.scrutiny import Scrutiny
from netfilter.filters.suspicion import Accusations
from netfilter.models.likelihood import Expansion, GivenLikelihood, Measurements
from netfilter.network.inbox import Inbox, Layers, Message, Rounds
from netfilter.parts import provides
from netfilter.protocols.knowledge import NodeInput
from netfilter.protocols.sending import SendingNode
from netfilter.protocols.swapping import swap, swap_rounds
from netfilter.protocols.vetting import Vetting
from netfilter.protocols.weights import Weights
from netfilter.summaries.packing import unpacked
from netfilter.summaries.summary import weighted_mean

_NO_ORIGINS = constant(np.zeros(0, np.int64))


class Node(SendingNode):
    """A sensor node, as a protocol sees it during one step."""

    polar_fallbacks = 0
    _posterior: Belief | None = None
    _swapped_for: Array | None = None
    _scored_as: tuple[Belief, Belief] | None = None

    def __init__(self, given: NodeInput, memory: dict[Any, Any]):
        super().__init__(given, memory)
        self._reports: list[tuple[Belief | Array, Mask | None]] = []
        node_filter, held = given.algorithm.filter, given.suspicions
        self.scrutiny = Scrutiny(node_filter, self.runs, held, given.tallies_health)
        self.vetting = Vetting(self.runs, held.get("messages")) if node_filter.is_robust else None

    def update(
        self, belief: Belief, inbox: Iterable[Message] = (), *, tally: bool = True
    ) -> Belief:
        """Take a step of the filter, on its own measurement and on those in the inbox.

        Without `tally`, the step is left out of the count of polar fallbacks, and of the judgement
        of the sensors and the model.
        """
        measurements = self._measurements(Inbox.of(inbox).measurements)
        self._posterior, info = self._algorithm.filter.update(
            belief, self.scrutiny.screened(measurements, belief), self._filter_rng
        )
        if tally:
            self.polar_fallbacks += info.polar_fallbacks
            self.scrutiny.note(measurements, belief, info)
        return self._posterior

    def predict(self, belief: Belief) -> Prediction:
        """Take the first half of a filter's step. The result has `points` (runs, count, k, m)."""
        return self._algorithm.filter.predict(belief, self._filter_rng)

    def correct(
        self, prediction: Prediction, log_likelihood: Callable[[Array, Array], Array], values: Array
    ) -> Belief:
        """Take the second half, under a likelihood of your own that has the `values` (runs, ...).

        `log_likelihood(points, values)` gets points (n, count, k, m) with the values of their runs,
        and returns (n, count).
        """
        measurements = replace(
            self.own_measurements,
            values=self._payload(values)[None],
            likelihood=GivenLikelihood(log_likelihood),
        )
        self._posterior, info = self._algorithm.filter.correct(
            prediction, measurements, self._filter_rng
        )
        self.polar_fallbacks += info.polar_fallbacks
        return self._posterior

    def summarize(self, belief: Belief) -> Array:
        """Fit the algorithm's summary to a belief, as reals (runs, size)."""
        return self._summary.fit(belief)

    def adopt(self, summary: Array) -> Belief:
        """Go on from a summary. What it cannot carry, such as a rival mode, the node keeps."""
        belief = self._succeeding(self.law(summary))
        if summary is self._swapped_for and self._posterior is not None:
            self._scored_as = belief, self._posterior
        return belief

    def law(self, summary: Array) -> Belief:
        """Give the belief that a summary alone stands for."""
        return self._summary.belief(np.asarray(summary))

    def combine(self, own: Array, inbox: Iterable[Message]) -> Belief:
        """Give the belief that combines its own summary with those that arrived."""
        return self._succeeding(self._summary.fuse(*self._summaries(own, inbox)))

    def mix(self, own: Array, inbox: Iterable[Message]) -> Array:
        """Combine as `combine` does, but give a summary, which can be sent in a further round."""
        return self._summary.combine(*self._summaries(own, inbox))

    def average(self, own: Array, inbox: Iterable[Message]) -> Array:
        """Average any array (runs, ...) with those that arrived, under the combination weights."""
        own = self._payload(own)
        if own.ndim == 2 and own.dtype == np.float64:
            return weighted_mean(*self._weighted(own, own, Inbox.of(inbox).summaries))
        reals = to_reals(own.astype(np.result_type(own, float), copy=False))
        mean = weighted_mean(*self._weighted(reals, reals, Inbox.of(inbox).summaries))
        return from_reals(mean, own.shape[1:], np.result_type(own, float))

    def reached_by(self, inbox: Iterable[Message]) -> Mask:
        """Mark the runs (runs,) in which any of these messages arrived."""
        reached = np.zeros(self.runs, np.bool_)
        for delivery in Inbox.of(inbox).deliveries:
            copies, runs = delivery.arrived.nonzero()
            self._by_node(reached)[delivery.receivers[copies], runs] = True
        return reached

    def swap_with_random_neighbour(self, summary: Array) -> Rounds[Array]:
        """Trade a summary for a neighbour's, with `yield from`, as all nodes must at that point.

        This takes several rounds, since the nodes take turns. If the step returns the `adopt` of
        the result, its estimate is still that of the node's own last update.
        """
        summary, topology = self._payload(summary), self._algorithm.topology
        self._swapped_for = yield from swap(
            self.graph,
            swap_rounds(topology),
            self.numbers,
            summary,
            self._filter_rng,
            self._bits_of(summary),
        )
        return self._swapped_for

    def report(self, estimate: Belief | Array, runs: ArrayLike | None = None) -> None:
        """Be scored on this belief or these points (runs, k, m), and not on the belief returned."""
        shape = self.runs, *self.manifold.shape
        if not _is_belief(estimate) and (given := np.asarray(estimate).shape) != shape:
            raise SimulationError(f"report takes a belief or points {shape}, not {given}")
        if runs is None:
            self._reports.clear()
        self._reports.append((estimate, None if runs is None else self._mask(runs)))

    # What follows serves the built-in protocols and the engines.

    def update_again(self, belief: Belief, inbox: Inbox) -> Belief:
        """Redo this step's `update`. A row that has no more measurements gets the same bits."""
        for stream in ("rng", "_filter_rng"):
            vars(self).pop(stream, None)
        self.polar_fallbacks = 0
        return self.update(belief, inbox)

    @property
    def distrusts_itself(self) -> Mask:
        """The rows that have found their own sensor far noisier than it claims, shape (rows,)."""
        return self.scrutiny.distrusts(self.numbers.repeat(self.runs // len(self.numbers)))

    def vet(self, own: Array, inbox: Inbox) -> None:
        """Judge the senders of these summaries, whether or not they are then combined."""
        if self.vetting and inbox.summaries.deliveries:
            self._summaries(own, inbox)

    @property
    def own_measurements(self) -> Measurements:
        """Each row's own measurement, as one layer."""
        return self._measurements(Inbox())

    def own_expansion(self, belief: Belief) -> Expansion:
        """Give what expands the log-likelihood of its own measurement, in a step from a belief."""
        measurements = self.scrutiny.screened(self.own_measurements, belief)
        return self._algorithm.filter.model.likelihood(measurements).expansion(measurements)

    def gaussian_prediction(self, belief: Belief) -> TangentGaussian | None:
        """Carry a belief's main mode one step on, or give None for the uniform prior."""
        if isinstance(belief, UniformBelief):
            return None
        law = belief.as_tangent_gaussian(self.manifold)
        return self._algorithm.filter.model.motion.predict(law, self._side_rng)

    @property
    def takes_gaussians(self) -> bool:
        """Whether the filter can go on from a tangent Gaussian, and can give one."""
        return provides(self._algorithm.filter, "tangent Gaussians")

    def weights_over(self, heard: Layers) -> Array:
        """Give its own weight and then the senders' (1 + layers, rows), over what arrived."""
        return _weights_over(self._weights, self.numbers, heard.origins, heard.arrived).copy()

    def adopt_gaussian(self, law: TangentGaussian) -> Belief:
        """Do as `adopt` does, with a law in place of a summary."""
        return self._succeeding(TangentGaussianBelief(law))

    def scored_on(self, belief: Belief) -> list[tuple[Belief | Array, Mask | None]]:
        """List what a step that returned this belief is scored on. Later entries override."""
        if self._reports and self._reports[0][1] is None:
            return self._reports
        if self._scored_as and belief is self._scored_as[0]:
            belief = self._scored_as[1]
        return [(belief, None), *self._reports]

    def conclude(self, belief: Belief, wants_covariance: bool) -> tuple[Array, Array | None]:
        """Give the estimates and their covariances, for a step that returned this belief."""
        reports = self.scored_on(belief)
        estimates, covariances = _moments(reports[0][0], wants_covariance)
        for report, runs in reports[1:]:
            points, spread = _moments(report, wants_covariance)
            rows = np.reshape(np.asarray(runs), (-1, 1, 1))
            estimates = np.where(rows, points, estimates)
            if covariances is not None or spread is not None:
                both = (np.nan if each is None else each for each in (spread, covariances))
                covariances = np.where(rows, *both)
        self.scrutiny.conclude(estimates, covariances)
        return estimates, covariances

    def judgement(self) -> tuple[dict[str, Any], Accusations]:
        """End the step's judging. Give what is remembered, and who distrusts whom."""
        if self.vetting is None:
            return {}, self.scrutiny.accused
        self.vetting.conclude()
        accused = self.scrutiny.accused
        if len(self.vetting.accused[0]):
            rows, nodes = np.concatenate([accused, self.vetting.accused], axis=1)
            accused = rows, nodes
        return self.scrutiny.memory | {"messages": self.vetting.suspicions}, accused

    def _measurements(self, inbox: Inbox) -> Measurements:
        given, origins, values = self._given, _NO_ORIGINS, self._given.observations[None]
        if inbox.deliveries:
            heard = inbox.layers(len(self.numbers), given.observations)
            origins, values = heard.origins, np.concatenate((values, heard.values))
        by_node, sensors = _sensors(len(given.runs), self.numbers, origins)
        regressors = given.regressors.take(by_node, 0).reshape(
            sensors.shape + given.regressors.shape[2:]
        )
        return Measurements(sensors, values, regressors, given.inputs)

    def _summaries(self, own: Array, inbox: Iterable[Message]) -> tuple[list[Array], Array]:
        own, inbox, summary = self._payload(own), Inbox.of(inbox).summaries, self._summary
        like = summary.shared(own)
        if like is not own and any(d.table.shape[1] == own.shape[1] for d in inbox.deliveries):
            like = own  # they were sent whole
        is_vetted = provides(summary, "tangent Gaussians")
        return self._weighted(own, like, inbox, self.vetting if is_vetted else None)

    def _weighted(
        self, own: Array, like: Array, inbox: Inbox, vetting: Vetting | None = None
    ) -> tuple[list[Array], Array]:
        """List its own reals and then the senders', and weigh them. `like` stands in for a loss."""
        heard = inbox.layers(len(self.numbers), like)
        is_whole = np.count_nonzero(heard.arrived) == heard.arrived.size
        theirs = (
            heard.values if is_whole else np.where(heard.arrived[..., None], heard.values, like)
        )
        if vetting and len(theirs):
            laws = unpacked(self.manifold, np.concatenate([own, theirs.reshape(-1, own.shape[1])]))
            senders = _sensors(len(self._given.runs), self.numbers, heard.origins)[1][1:]
            heard = Layers(heard.origins, vetting.believed(laws, senders, heard.arrived), theirs)
        return [own, *theirs], self.weights_over(heard)

    def _succeeding(self, belief: Belief) -> Belief:
        """Add what the node keeps of its posterior, which has no say in this step's estimate."""
        successor = belief if self._posterior is None else self._posterior.succeeded_by(belief)
        self._scored_as = successor, belief
        return successor


@planned
def _sensors(runs: int, nodes: Array, origins: Array) -> tuple[Array, Array]:
    """List each layer's sensor, the node's own first, as (layers, nodes) and as (layers, rows)."""
    sensors = np.concatenate([nodes[None], origins.reshape(-1, len(nodes))])
    return sensors, sensors.repeat(runs, axis=1)


@planned
def _weights_over(weights: Weights, nodes: Array, origins: Array, arrived: Mask) -> Array:
    return weights.over(nodes, Layers(origins, arrived, arrived))


def _is_belief(report: Belief | Array) -> TypeGuard[Belief]:
    """Tell points from a belief. Asking an abstract class about an array is slow."""
    return type(report) is not np.ndarray and isinstance(report, Belief)


def _moments(report: Belief | Array, wants_covariance: bool) -> tuple[Array, Array | None]:
    if not _is_belief(report):
        return np.asarray(report), None
    return report.estimate(), report.covariance() if wants_covariance else None
