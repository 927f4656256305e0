"""Centralized fusion, over the same links that diffusion has."""

from dataclasses import InitVar, dataclass, field
from functools import cached_property

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.errors import blaming
from netfilter.network.inbox import Inbox, Rounds
from netfilter.network.routing import Routes, route
from netfilter.network.topology import Adjacency, Topology
from netfilter.parts import NodeName, Whole, option
from netfilter.protocols.base import NodeProtocol, SendsMeasurements
from netfilter.protocols.isolated import refitted
from netfilter.protocols.node import Node


@dataclass(frozen=True, kw_only=True)
class Centralized(SendsMeasurements, NodeProtocol):
    """Measurements travel up a tree of best paths to one filter, and its estimate comes back.

    The centre computes p(S) ∝ p⁻(S) Π p(Y_u | S) over all nodes u, which is the benchmark in
    section 5 of Bordin, de Figueredo and Bruno, "Distributed particle filters for state tracking on
    the Stiefel manifold using tangent space statistics". Each component of the graph has its own
    centre. A node that misses an estimate keeps its last one, and filters alone until the first
    reaches it.
    """

    provides = {"a centre", "batches"}

    topology: InitVar[Topology]
    qualities: InitVar[Array]
    centre: NodeName | None = option(
        "The fusion node; if absent, the one with the fewest hops to the rest.", None
    )
    patience: Whole | None = option(
        "Nodes also filter alone, and use that after so many silent steps.", None
    )
    routes: Routes = field(init=False, repr=False)

    def __post_init__(self, topology: Topology, qualities: Array) -> None:
        with blaming("centre"):
            centre = None if self.centre is None else topology.numbers_of([self.centre])[0]
        object.__setattr__(self, "routes", route(topology, qualities, centre))

    @cached_property
    def most_rounds(self) -> int:
        return self._climb + max(self.routes.down.depths)

    def role(self, node: int) -> int | None:
        return node if node in self._centres else None

    def step(self, node: Node, belief: Belief) -> Rounds[Belief]:
        return (self._fuse if node.numbers[0] in self._centres else self._relay)(node, belief)

    def _fuse(self, node: Node, belief: Belief) -> Rounds[Belief]:
        heard = Inbox()
        for _ in range(self._climb):
            heard += yield []
        posterior = node.update(belief, heard)
        if self._children.sizes[node.index]:
            yield node.send_estimate(posterior.estimate(), self._children)
        return refitted(node, posterior)

    def _relay(self, node: Node, belief: Belief) -> Rounds[Belief]:
        memory = node.memory
        if not memory:
            memory["from_centre"] = np.full_like(belief.estimate(), np.nan)
            memory["silence"] = np.zeros(node.runs, np.int64)
        memory["silence"] += 1
        outbox = node.send_measurement(self._parent)
        for _ in range(self.most_rounds):
            inbox, outbox = (yield outbox), []
            if not inbox.deliveries:
                continue
            outbox = node.forward(inbox.measurements, self._parent)
            if (estimates := inbox.estimates).deliveries:
                outbox += node.forward(estimates, self._children)
                memory["from_centre"] = estimates.or_else(memory["from_centre"])
                memory["silence"][node.reached_by(estimates)] = 0

        has_patience = self.patience is not None
        alone = np.isnan(memory["from_centre"][:, 0, 0])
        if has_patience:
            alone |= memory["silence"] > self.patience
        if not (has_patience or alone.any()):
            node.report(memory["from_centre"])
            return belief
        # Without patience, rows that merely share a batch with a lone one must leave no trace.
        belief = refitted(node, node.update(belief, tally=has_patience))
        node.report(memory["from_centre"], runs=~alone)
        return belief

    @cached_property
    def _centres(self) -> set[int]:
        return set(self.routes.centres)

    @cached_property
    def _climb(self) -> int:
        return max(self.routes.up.depths)

    @cached_property
    def _parent(self) -> Adjacency:
        return self.routes.up.to_parents()

    @cached_property
    def _children(self) -> Adjacency:
        return self.routes.down.to_children()
