"""Rounds in which neighbours average information that each holds in a chart of its own."""

from dataclasses import replace

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.distributions.information import Information
from netfilter.network.inbox import Layers, Rounds
from netfilter.network.messages import Kind, Transmissions
from netfilter.protocols.linearization import SAME_MODE
from netfilter.protocols.node import Node
from netfilter.summaries.information import anchors_in, as_reals, information_in


class Mixing:
    """What some rows hold. They average only what is about their own mode, and can be outvoted."""

    def __init__(self, node: Node, start: Information):
        self.node, self.held, self.has_heard = node, start, np.zeros(node.runs, np.bool_)

    def average(self) -> Rounds[Mask]:
        """Take a round under the combination weights, and mark the rows that changed their mode."""
        heard, has_turned = yield from self._exchange(0.0)
        self._add(heard, self.node.weights_over(heard))
        return has_turned

    def push(self, shares: Array) -> Rounds[Array]:
        """Keep a share (rows,) of mass and send one to each neighbour. Give the mass now held."""
        heard, _ = yield from self._exchange(shares)
        masses = np.concatenate([shares[None], np.where(heard.arrived, heard.values[..., -1], 0)])
        total = masses.cumsum(axis=0)[-1] + 1e-300
        self._add(heard, masses / total)
        return total

    def _exchange(self, tags: Array | float) -> Rounds[tuple[Layers, Mask]]:
        node, reals = self.node, as_reals(self.held, tags)
        places = np.arange(len(node.numbers))
        values = reals.reshape(len(places), -1, reals.shape[1])
        inbox = yield [Transmissions(Kind.INFORMATION, places, values, node.links)]
        heard = inbox.layers(len(places), reals)
        is_near, has_turned = self._near(heard), np.zeros(node.runs, np.bool_)
        if (is_far := heard.arrived & ~is_near).any():
            rivals = heard.values[is_far.argmax(axis=0), np.arange(node.runs)]
            rivals = np.where(is_far.sum(axis=0)[:, None], rivals, reals)
            margin = is_far.sum(axis=0) - is_near.sum(axis=0) - 1
            theirs, own = (information_in(node.manifold, each) for each in (rivals, reals))
            is_surer = np.einsum("nii->n", theirs.matrix - own.matrix) > 0
            has_turned = (margin > 0) | ((margin == 0) & is_surer)
            reals = np.where(has_turned[:, None], rivals, reals)
            terms = np.where(has_turned[:, None, None], theirs.terms, self.held.terms)
            self.held = Information(information_in(node.manifold, reals).chart, terms)
            is_near = self._near(heard)
        self.has_heard |= is_near.any(axis=0)
        return replace(heard, arrived=is_near), has_turned

    def _near(self, heard: Layers) -> Mask:
        """Mark the copies (layers, rows) that arrived, and are about their receiver's mode."""
        manifold, is_near = self.node.manifold, heard.arrived.copy()
        if len(rows := is_near.nonzero()[1]):
            theirs = anchors_in(manifold, heard.values[heard.arrived])
            own = self.held.chart.anchor[rows]
            is_near[heard.arrived] = manifold.squared_chord(theirs, own) <= SAME_MODE
        return is_near

    def _add(self, heard: Layers, weights: Array) -> None:
        chart, terms = self.held.chart, weights[0, :, None, None] * self.held.terms
        if len(rows := heard.arrived.nonzero()[1]):
            theirs = information_in(self.node.manifold, heard.values[heard.arrived])
            moved = theirs.moved_to(chart.select(rows), rigidly=True).terms
            np.add.at(terms, rows, weights[1:][heard.arrived][:, None, None] * moved)
        self.held = Information(chart, terms)
