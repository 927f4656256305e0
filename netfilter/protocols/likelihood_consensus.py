"""Likelihood consensus: nodes agree on the joint likelihood, and each weights its own particles.

Hlinka, Slučiak, Hlawatsch, Djurić and Rupp, "Likelihood consensus and its application to
distributed particle filtering". Each node knows how many nodes its component has.
"""

from dataclasses import replace

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief, Law
from netfilter.filters.guided.filter import GuidedFilter
from netfilter.filters.particle.bootstrap import BootstrapFilter
from netfilter.models.sensors.quartic_likelihood import QuarticLikelihood
from netfilter.network.messages import Kind
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights
from netfilter.summaries.summary import weighted_mean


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

    def role(self, node: int) -> int:
        """Each node takes its steps on its own."""
        return node

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Law) -> Rounds[tuple[Belief, Array]]:
        cloud, own = self._filter.predict(belief, node.rng, node.events), node.measurements()
        average = self._likelihood.fit(cloud, *own)
        has_heard = np.zeros(node.runs, dtype=np.bool_)
        for _ in range(self.rounds):
            heard = node.heard((yield node.broadcast(Kind.SUMMARY, average)), average)
            terms = [average, *heard.or_else(average)]
            average = weighted_mean(terms, self._weights.over(node, heard))
            has_heard |= heard.arrived.any(axis=0)
        # A node that heard nothing holds its own likelihood, not the network's average.
        joint = average * np.where(has_heard, self._sizes[node.numbers.item()], 1)[:, None]
        agreed = replace(own, values=joint[None])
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
