"""Who can talk to whom."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from netfilter.arrays import Array
from netfilter.errors import InputError


@dataclass(frozen=True, eq=False)
class Topology:
    """A simple undirected graph. A node's number is its place in the order of the names."""

    names: tuple[str, ...]
    edges: tuple[tuple[int, int], ...]
    positions: Array | None = None
    """(nodes, 2) or (nodes, 3), if every node has one."""
    notes: tuple[str, ...] = ()
    """What was done to the source to make it a simple graph."""

    @classmethod
    def from_graph(cls, graph: nx.Graph, notes: tuple[str, ...] = ()) -> "Topology":
        """From any networkx graph. The node attribute `pos` gives positions."""
        nodes = sorted(graph, key=_name_order)
        names = tuple(map(str, nodes))
        if not nodes:
            raise InputError("the graph has no nodes")
        if len(set(names)) < len(names):
            raise InputError("two nodes have names that read the same, such as 1 and '1'")
        number = {node: index for index, node in enumerate(nodes)}
        pairs = [sorted((number[a], number[b])) for a, b in graph.edges()]
        edges = sorted({(a, b) for a, b in pairs if a != b})
        if loops := sum(a == b for a, b in pairs):
            notes += (f"dropped {loops} self-loop(s)",)
        if repeats := len(pairs) - loops - len(edges):
            notes += (f"merged {repeats} repeated or reversed edge(s)",)
        places = [graph.nodes[node].get("pos") for node in nodes]
        return cls(names, tuple(edges), _as_positions(places), notes)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def neighbours(self) -> tuple[tuple[int, ...], ...]:
        lists: list[list[int]] = [[] for _ in self.names]
        for a, b in self.edges:
            lists[a].append(b)
            lists[b].append(a)
        return tuple(tuple(sorted(nodes)) for nodes in lists)

    def graph(self) -> nx.Graph:
        """A networkx graph on the node numbers."""
        graph = nx.empty_graph(len(self))
        graph.add_edges_from(self.edges)
        return graph

    def components(self) -> list[list[int]]:
        return [sorted(nodes) for nodes in nx.connected_components(self.graph())]


def link_within(graph: nx.Graph, radius: float) -> nx.Graph:
    """Link every two nodes whose `pos` are at most `radius` apart, and return the graph."""
    # The slack keeps pairs at exactly the radius, such as 0.1 and 0.4 at 0.3.
    graph.add_edges_from(nx.geometric_edges(graph, radius * (1 + 1e-9)))
    return graph


def _as_positions(places: list[Any]) -> Array | None:
    try:
        positions = np.array(places, dtype=float)
    except (TypeError, ValueError):
        return None
    usable = positions.shape[1:] in ((2,), (3,)) and np.isfinite(positions).all()
    return positions if usable else None


def _name_order(node: Hashable) -> tuple[float, list[str | int], str]:
    """Numbers first and by value; then other names, with n2 before n10."""
    name = str(node)
    value = float(name) if re.fullmatch(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?", name) else math.inf
    parts = re.split(r"(\d+)", name)
    return value, [int(part) if place % 2 else part for place, part in enumerate(parts)], name
