"""Centralized fusion: measurements travel up a shortest-path tree, and the estimate comes back.

Each component of the graph has its own centre. A node that misses an estimate keeps its last one,
and filters on its own until the first one reaches it.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

from netfilter.arrays import Array
from netfilter.filters.belief import Belief
from netfilter.filters.summaries import Summary
from netfilter.network.messages import Kind, Message
from netfilter.network.topology import Topology
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.node import Node, Rounds


class _Memory(NamedTuple):
    belief: Belief
    from_centre: Array
    """The last estimate received; NaN in the runs where none has come yet."""


class Centralized:
    def __init__(self, topology: Topology, summary: Summary | None, centre: int | None = None):
        self._lone_filter = Isolated(summary)
        self._parent: dict[int, int] = {}
        self._children: list[tuple[int, ...]] = [() for _ in topology.names]
        self._depth = [0] * len(topology)
        graph = topology.graph()
        for nodes in topology.components():
            root = centre if centre in nodes else _closest_to_all(graph, nodes)
            for parent, child in nx.bfs_edges(graph, root):
                self._parent[child] = parent
                self._children[parent] += (child,)
                self._depth[child] = self._depth[parent] + 1
        self._height = max(self._depth)

    @property
    def rounds(self) -> int:
        return 2 * self._height

    def start(self, prior: Belief) -> _Memory:
        return _Memory(prior, np.full_like(prior.estimate(), np.nan))

    def step(self, node: Node, memory: _Memory) -> Rounds[tuple[_Memory, Array]]:
        if node.index in self._parent:
            return self._relay(node, memory)
        return self._fuse(node, memory)

    def _fuse(self, node: Node, memory: _Memory) -> Rounds[tuple[_Memory, Array]]:
        heard = []
        for _ in range(self._height):
            heard += yield []
        belief, estimate = self._lone_filter.filter_alone(node, memory.belief, heard)
        if children := self._children[node.index]:
            yield [Message(Kind.ESTIMATE, estimate, children)]
        return memory._replace(belief=belief), estimate

    def _relay(self, node: Node, memory: _Memory) -> Rounds[tuple[_Memory, Array]]:
        belief, from_centre = memory
        up, down = (self._parent[node.index],), self._children[node.index]
        inbox = yield node.send_measurement(up)
        for _ in range(self._height + self._depth[node.index] - 1):
            inbox = yield [Message(m.kind, m.values, up, m.arrived, m.origin) for m in inbox]
        for news in inbox:
            from_centre = news.or_else(from_centre)
            if down:
                yield [Message(news.kind, news.values, down, news.arrived)]

        estimate = from_centre
        if np.isnan(from_centre).any():
            belief, own = self._lone_filter.filter_alone(node, belief)
            estimate = np.where(np.isnan(from_centre), own, from_centre)
        return _Memory(belief, from_centre), estimate


def _closest_to_all(graph: nx.Graph, nodes: list[int]) -> int:
    """The first of the nodes with the fewest total hops to the rest."""
    return min(nodes, key=lambda n: sum(nx.single_source_shortest_path_length(graph, n).values()))
