"""Likelihood consensus: nodes agree on the joint likelihood, and each weights its own particles.

Hlinka, Slučiak, Hlawatsch, Djurić and Rupp, "Likelihood consensus and its application to
distributed particle filtering". Each node knows how many nodes its component has.
"""

from dataclasses import replace

import numpy as np

from netfilter.arrays import Array
from netfilter.filters.belief import Belief, Law
from netfilter.filters.bootstrap import BootstrapFilter
from netfilter.filters.guided import GuidedFilter
from netfilter.models.quartic_likelihood import QuarticLikelihood
from netfilter.network.messages import Kind
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights


class LikelihoodConsensus:
    def __init__(
        self,
        node_filter: BootstrapFilter | GuidedFilter,
        likelihood: QuarticLikelihood,
        weights: Weights,
        rounds: int,
    ):
        self.rounds = rounds
        self._filter, self._likelihood, self._weights = node_filter, likelihood, weights
        self._sizes = {
            node: len(nodes) for nodes in weights.topology.components() for node in nodes
        }

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Law) -> Rounds[tuple[Belief, Array]]:
        cloud = self._filter.predict(belief, node.rng, node.events)
        average = self._likelihood.fit(cloud, node.measurement)
        has_heard = np.zeros(node.runs, dtype=np.bool_)
        for _ in range(self.rounds):
            inbox = yield node.broadcast(Kind.SUMMARY, average)
            terms = [average, *(message.or_else(average) for message in inbox)]
            average = np.einsum("sr,sri->ri", self._weights.over(node, inbox), terms)
            for message in inbox:
                has_heard |= message.arrived
        # A node that heard nothing holds its own likelihood, not the network's average.
        joint = average * np.where(has_heard, self._sizes[node.index], 1)[:, None]
        agreed = [node.measurement._replace(values=joint)]
        posterior: Belief
        if isinstance(self._filter, BootstrapFilter):
            posterior = self._filter.swarm.weigh(
                cloud, self._likelihood.log_likelihood(cloud, agreed)
            )
        else:
            posterior = replace(self._filter, sensors=self._likelihood).update(
                belief, agreed, node.rng, node.events
            )
        return posterior, node.conclude(posterior)
