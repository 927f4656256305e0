"""The rounds in which log-likelihoods are added up on their way to a fusion centre."""

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.network.inbox import Rounds
from netfilter.network.messages import Kind
from netfilter.network.routing import Routes
from netfilter.protocols.ends import Ends
from netfilter.protocols.linearization import Linearization, adapt
from netfilter.protocols.node import Node
from netfilter.protocols.sums import Sums


def aggregate(
    node: Node, belief: Belief, routes: Routes, passes: int
) -> Rounds[tuple[TangentGaussian, Array]]:
    """Take these nodes' part in a round to `adapt`, and in passes up the tree and down again.

    The deepest nodes send first, so each sends one sum in a pass. The estimate that comes down is
    where the next pass expands the likelihoods. Returns each row's posterior given the nodes below
    it, and the centre's last estimate (rows, k, m), which is NaN where none arrived.
    """
    nodes, runs = len(node.numbers), node.runs // len(node.numbers)
    above = Ends(routes.up.to_parents.of(node.numbers), nodes, runs)
    below = Ends(routes.up.to_children.of(node.numbers), nodes, runs)
    depths = np.array([routes.up.depths[number] for number in node.numbers.tolist()])
    turns = routes.up.height - depths.repeat(runs)[above.owners]
    local = Linearization(node, belief)
    posterior, _ = yield from adapt(node, belief, local, False, [])
    sums = Sums(node, local, posterior, below.owners)
    from_centre, children = np.full_like(sums.anchors, np.nan), routes.down.to_children
    is_centre = node.numbers[0] in routes.centres

    for _ in range(passes):
        for now in range(routes.up.height):
            outbox = []
            if len(ends := np.flatnonzero(turns == now)):
                outbox = above.send(Kind.INFORMATION, ends, sums.for_parent(above.owners[ends]))
            if got := below.receive(Kind.INFORMATION, (yield outbox)):
                sums.keep(*got)
        outbox = []
        if is_centre:
            law = sums.estimate()[0]
            outbox = node.send_estimate(law.anchor, children)
        for _ in range(routes.down.height):
            estimates = (yield outbox).estimates
            outbox = node.forward(estimates, children)
            if estimates.deliveries:
                from_centre, rows = estimates.or_else(from_centre), node.reached_by(estimates)
                sums.settle(rows, node.manifold.nearest_point(from_centre[rows]))
    return law if is_centre else sums.estimate()[0], from_centre
