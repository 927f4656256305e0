"""No cooperation: each node filters its own measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.network.messages import Received
from netfilter.protocols.node import Node, Rounds
from netfilter.summaries.summary import Summary


@dataclass(frozen=True)
class Isolated:
    summary: Summary | None = None
    """With a summary the filter is density-assisted: it refits that law at every step."""

    @property
    def rounds(self) -> int:
        return 0

    def role(self, node: int) -> None:
        """All nodes do the same."""

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        yield from ()
        return self.filter_alone(node, belief)

    def filter_alone(
        self, node: Node, belief: Belief, heard: Sequence[Received] = ()
    ) -> tuple[Belief, Array]:
        posterior = node.absorb(belief, heard)
        if self.summary is None:
            return posterior, node.conclude(posterior)
        refitted = self.summary.belief(self.summary.fit(posterior))
        return posterior.succeeded_by(refitted), node.conclude(posterior)
