"""Random exchange: adapt on the neighbourhood's measurements, then swap beliefs at random.

Bordin, de Figueredo and Bruno, "Distributed particle filters for state tracking on the Stiefel
manifold using tangent space statistics", section 4. Their exchange opens the next step; here it
closes this one, so that the uniform prior never has to be summarized.
"""

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind, Message
from netfilter.network.topology import Neighbourhoods, Topology
from netfilter.protocols.node import Node, Rounds


class RandomExchange:
    def __init__(self, topology: Topology, summary: Summary, shares_measurements: bool = True):
        self._summary, self._shares_measurements = summary, shares_measurements
        self._partners = topology.partners
        self._turn = _turns(topology.partners)
        self._turns = max(self._turn) + 1

    @property
    def rounds(self) -> int:
        return self._shares_measurements + self._turns + 1

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        heard = (yield node.send_measurement(node.neighbours)) if self._shares_measurements else []
        posterior = node.absorb(belief, heard)
        held = yield from self._exchange(node, self._summary.fit(posterior))
        return posterior.succeeded_by(self._summary.belief(held)), node.conclude(posterior)

    def _exchange(self, node: Node, held: Array) -> Rounds[Array]:
        """Each round carries one turn's offers, and the replies to the turn before."""
        replies: list[Message] = []
        for turn in range(self._turns + 1):
            offers = self._offer(node, held) if turn == self._turn[node.index] else []
            inbox = yield replies + offers
            replies = []
            for message in sorted(inbox, key=lambda message: message.kind != Kind.REPLY):
                if message.kind == Kind.SUMMARY:
                    replies.append(Message(Kind.REPLY, held, (message.sender,), message.arrived))
                held = message.or_else(held)
        return held

    def _offer(self, node: Node, held: Array) -> list[Message]:
        if not (partners := self._partners[node.index]):
            return []
        picks = node.rng.integers(len(partners), size=node.runs)
        return [
            Message(Kind.SUMMARY, held, (partners[pick],), picks == pick)
            for pick in sorted(set(picks.tolist()))
        ]


def _turns(partners: Neighbourhoods) -> list[int]:
    """Nodes three or more hops apart cannot pick the same partner, so they may share a turn."""
    turns, taken_around = [], [0] * len(partners)  # one bit for each turn
    for node, others in enumerate(partners):
        taken = taken_around[node]
        for other in others:
            taken |= taken_around[other]
        first_free = ~taken & (taken + 1)
        for other in (node, *others):
            taken_around[other] |= first_free
        turns.append(first_free.bit_length() - 1)
    return turns
