"""Random exchange: adapt on the neighbourhood's measurements, then swap beliefs at random.

Bordin, de Figueredo and Bruno, "Distributed particle filters for state tracking on the Stiefel
manifold using tangent space statistics", section 4. Their exchange opens the next step; here it
closes this one, so that the uniform prior never has to be summarized.
"""

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.distributions.variates import uniforms
from netfilter.network.messages import Kind, Message
from netfilter.network.topology import Adjacency, Copies, Neighbourhoods, Topology
from netfilter.protocols.node import Node, Rounds
from netfilter.summaries.summary import Summary


class RandomExchange:
    def __init__(self, topology: Topology, summary: Summary, shares_measurements: bool = True):
        self._summary, self._shares_measurements = summary, shares_measurements
        self._partners = Adjacency(topology.partners)
        turns = _turns(topology.partners)
        self._turn, self._turns = np.where(self._partners.sizes, turns, -1), max(turns) + 1

    @property
    def rounds(self) -> int:
        return self._shares_measurements + self._turns + 1

    def role(self, node: int) -> None:
        """All nodes do the same."""

    def start(self, prior: Belief) -> Belief:
        return prior

    def step(self, node: Node, belief: Belief) -> Rounds[tuple[Belief, Array]]:
        heard = (yield node.send_measurement(node.neighbours)) if self._shares_measurements else []
        posterior = node.absorb(belief, heard)
        held = yield from self._exchange(node, self._summary.fit(posterior))
        return posterior.succeeded_by(self._summary.belief(held)), node.conclude(posterior)

    def _exchange(self, node: Node, held: Array) -> Rounds[Array]:
        """Each round carries one turn's offers, and the replies to the turn before."""
        draws = node.by_node(uniforms(node.rng, (len(held),)))
        turns, replies = self._turn[node.numbers], list[Message]()
        for turn in range(self._turns + 1):
            inbox = yield replies + self._offers(node, np.flatnonzero(turns == turn), draws, held)
            replies = []
            for m in sorted(inbox, key=lambda message: message.kind != Kind.REPLY):
                if m.kind == Kind.SUMMARY:
                    own, back = node.by_node(held)[m.receivers], Copies.one_each(m.senders)
                    replies.append(Message(Kind.REPLY, m.receivers, own, back, m.arrived))
                held = m.or_else(held)
        return held

    def _offers(self, node: Node, places: Array, draws: Array, held: Array) -> list[Message]:
        """A transmission for each partner that one of these nodes picks, in the runs that do."""
        if not len(places):
            return []
        picks = self._partners.pick(node.numbers[places, None], draws[places])
        of, partners = self._partners.of(node.numbers[places])
        runs = picks[of] == partners[:, None]
        chosen = np.flatnonzero(runs.any(axis=1))
        senders, copies = places[of[chosen]], Copies.one_each(partners[chosen])
        return [Message(Kind.SUMMARY, senders, node.by_node(held)[senders], copies, runs[chosen])]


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
