"""The weights with which a node averages itself and its neighbours."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from netfilter.arrays import Array
from netfilter.network.messages import Heard
from netfilter.network.topology import Adjacency, Topology
from netfilter.protocols.node import Node


@dataclass(frozen=True)
class Weights:
    topology: Topology
    rule: Literal["uniform", "metropolis"] = "uniform"

    def over(self, node: Node, heard: Heard) -> Array:
        """The node's own weight and then its senders', renormalized over what arrived."""
        own = self._own_shares[node.numbers].repeat(node.runs)
        theirs = self._shares(node.numbers, heard.origins).repeat(node.runs, axis=1)
        weights = np.concatenate([own[None], theirs * heard.arrived])
        # Unlike a sum, this adds in one order however many rows and empty layers there are.
        return weights / weights.cumsum(axis=0)[-1]

    def _shares(self, nodes: Array, others: Array) -> Array:
        rivals = self._neighbours.sizes[others] * (self.rule == "metropolis")
        return 1 / (1 + np.maximum(self._neighbours.sizes[nodes], rivals))

    @cached_property
    def _neighbours(self) -> Adjacency:
        return Adjacency(self.topology.neighbours)

    @cached_property
    def _own_shares(self) -> Array:
        count = len(self.topology)
        nodes, others = self._neighbours.of(np.arange(count))
        return 1 - np.bincount(nodes, self._shares(nodes, others), minlength=count)
