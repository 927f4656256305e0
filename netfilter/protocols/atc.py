"""Adapt then combine: filter the neighbourhood's measurements, then average its beliefs.

Combining more than once is consensus: the nodes approach one geometric mean of all their beliefs.
"""

from dataclasses import dataclass

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind
from netfilter.protocols.node import Node, Rounds
from netfilter.protocols.weights import Weights


@dataclass(frozen=True)
class AdaptThenCombine:
    summary: Summary
    weights: Weights
    combinations: int = 1

    @property
    def rounds(self) -> int:
        return 1 + self.combinations

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        heard = yield node.send_measurement(node.neighbours)
        own = self.summary.fit(node.absorb(belief, heard))
        for _ in range(self.combinations):
            shared = self.summary.shared(own)
            inbox = yield node.broadcast(Kind.SUMMARY, shared)
            theirs = [message.or_else(shared) for message in inbox]
            own = self.summary.combine([own, *theirs], self.weights.over(node, inbox))
        belief = self.summary.belief(own)
        return belief, node.conclude(belief)
