"""The weights with which a node averages itself and its neighbours."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netfilter.arrays import Array
from netfilter.network.messages import Received
from netfilter.network.topology import Topology
from netfilter.protocols.node import Node


@dataclass(frozen=True)
class Weights:
    topology: Topology
    rule: Literal["uniform", "metropolis"] = "uniform"

    def over(self, node: Node, inbox: list[Received]) -> Array:
        """The node's own weight and then its senders', renormalized over what arrived."""
        others = self.topology.neighbours[node.index]
        shares = {other: self._share(node.index, other) for other in others}
        arrived = np.array([np.ones(node.runs, np.bool_), *(m.arrived for m in inbox)])
        due = np.array([1 - sum(shares.values()), *(shares[m.sender] for m in inbox)])
        weights = due[:, None] * arrived
        return weights / weights.sum(axis=0)

    def _share(self, node: int, other: int) -> float:
        degree = len(self.topology.neighbours[node])
        if self.rule == "metropolis":
            degree = max(degree, len(self.topology.neighbours[other]))
        return 1 / (1 + degree)
