"""The weights with which a node averages itself and its neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array
from netfilter.network.inbox import Layers
from netfilter.network.topology import Adjacency, Topology


@dataclass(frozen=True)
class Weights:
    """The weight of a neighbour is 1/(1 + n), and the node itself has the rest.

    Under the uniform rule n is the node's own degree. Under Metropolis's it is the larger of the
    two degrees, as in Xiao, Boyd and Lall, "A scheme for robust distributed sensor fusion based on
    average consensus".
    """

    topology: Topology
    rule: str = "uniform"

    def of(self, node: int) -> dict[int, float]:
        """Give the weights of a node and of its neighbours, by their numbers."""
        others = self.topology.neighbours[node]
        shares = self._shares(np.array(node), np.array(others, np.int64)).tolist()
        return {node: float(self._own_shares[node]), **dict(zip(others, shares, strict=True))}

    def over(self, nodes: Array, layers: Layers) -> Array:
        """Give the own weights and then the senders' (1 + layers, rows), over what arrived."""
        runs = layers.arrived.shape[1] // len(nodes)
        own = self._own_shares[nodes].repeat(runs)
        theirs = self._shares(nodes, layers.origins).repeat(runs, axis=1)
        weights = np.concatenate([own[None], theirs * layers.arrived])
        # Unlike a sum, this adds in one order however many rows and empty layers there are.
        return weights / weights.cumsum(axis=0)[-1]

    def _shares(self, nodes: Array, others: Array) -> Array:
        return np.minimum(self._offers[0][nodes], self._offers[1][others])

    @cached_property
    def _offers(self) -> tuple[Array, Array]:
        """The most weight that each node gives a neighbour, and the most that it is given."""
        shares = 1 / (1 + self._neighbours.sizes)
        return shares, shares if self.rule == "metropolis" else np.ones_like(shares)

    @cached_property
    def _neighbours(self) -> Adjacency:
        return Adjacency(self.topology.neighbours)

    @cached_property
    def _own_shares(self) -> Array:
        count = len(self.topology)
        nodes, others = self._neighbours.of(np.arange(count))
        return 1 - np.bincount(nodes, self._shares(nodes, others), minlength=count)
