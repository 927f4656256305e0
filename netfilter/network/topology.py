"""Who can talk to whom."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from netfilter.arrays import Array

if TYPE_CHECKING:
    import networkx as nx

Link = tuple[int, int]
"""A sender and a receiver."""

Neighbourhoods = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Topology:
    """A simple graph. A node's number is its place in the order of the names."""

    names: tuple[str, ...]
    edges: tuple[tuple[int, int], ...]
    """The pairs that are linked in at least one direction, the lower number first."""
    positions: Array | None = None
    """(nodes, 2) or (nodes, 3), if every node has one."""
    notes: tuple[str, ...] = ()
    """What was done to the source to make it a simple graph."""
    one_way: frozenset[Link] = frozenset()
    """The links that have no way back."""
    link_settings: Mapping[Link, Mapping[str, Any]] = field(default_factory=dict)
    """The `loss`, `delay` and `budget` of the links that have their own."""
    snr_db: Mapping[int, float] = field(default_factory=dict)
    """Of the nodes that have their own."""

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def neighbours(self) -> Neighbourhoods:
        """For each node, those that it can reach or hear."""
        lists: list[list[int]] = [[] for _ in self.names]
        for a, b in self.edges:
            lists[a].append(b)
            lists[b].append(a)
        return tuple(tuple(sorted(nodes)) for nodes in lists)

    @cached_property
    def listeners(self) -> Neighbourhoods:
        """For each node, those that it can reach."""
        return self._without((b, a) for a, b in self.one_way)

    @cached_property
    def partners(self) -> Neighbourhoods:
        """For each node, those that it can both reach and hear."""
        return self._without([*self.one_way, *((b, a) for a, b in self.one_way)])

    @cached_property
    def links(self) -> Array:
        """(links, 2), sorted by sender and then by receiver."""
        senders = np.repeat(np.arange(len(self)), [len(nodes) for nodes in self.listeners])
        receivers = np.fromiter((node for nodes in self.listeners for node in nodes), np.int64)
        return np.stack([senders, receivers], axis=1)

    def link_numbers(self, senders: Array, receivers: Array) -> Array:
        """Places in `links`."""
        return np.searchsorted(self.links @ [len(self), 1], senders * len(self) + receivers)

    def matrix(self, weights: Array | float = 1.0) -> sparse.csr_matrix:
        """Senders by receivers, with a weight for each of `links`."""
        values = np.broadcast_to(weights, len(self.links))
        return sparse.csr_matrix((values, tuple(self.links.T)), shape=(len(self), len(self)))

    def graph(self) -> "nx.Graph":
        """An undirected networkx graph on the node numbers."""
        import networkx as nx

        graph = nx.empty_graph(len(self))
        graph.add_edges_from(self.edges)
        return graph

    def components(self) -> list[list[int]]:
        count, labels = sparse.csgraph.connected_components(self.matrix(), connection="weak")
        components: list[list[int]] = [[] for _ in range(count)]
        for node, label in enumerate(labels):
            components[label].append(node)
        return components

    def _without(self, links: Iterable[Link]) -> Neighbourhoods:
        if not (absent := set(links)):
            return self.neighbours
        return tuple(
            tuple(other for other in others if (node, other) not in absent)
            for node, others in enumerate(self.neighbours)
        )
