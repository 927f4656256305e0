"""The paths along which measurements reach a fusion centre, and its estimate comes back."""

from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.network.topology import Adjacency, Topology

_CANDIDATES = 200
"""In a larger component, the centre is sought with the help of this many landmarks."""
_HOP, _STEP_OF_DELAY = 1e-3, 0.1
"""Costs in the unit of −log(delivery ratio): a step of delay is as bad as losing a tenth."""
_NO_PATH = 1e6


class Tree(NamedTuple):
    parents: list[int]
    """Each node's parent, which is negative for a centre and for a node out of reach."""
    depths: list[int]

    def to_parents(self) -> Adjacency:
        return Adjacency([(parent,) * (parent >= 0) for parent in self.parents])

    def to_children(self) -> Adjacency:
        children: list[list[int]] = [[] for _ in self.parents]
        for child, parent in enumerate(self.parents):
            if parent >= 0:
                children[parent].append(child)
        return Adjacency(children)


class Routes(NamedTuple):
    centres: list[int]
    up: Tree
    down: Tree


def route(topology: Topology, qualities: Array, centre: int | None) -> Routes:
    """Find the most reliable paths, which on links that are all alike have the fewest hops.

    Each component has a centre: the one given, or else the one with the cheapest paths to the rest.
    `qualities` (links, 3) are the loss, the delay and the budget of each link.
    """
    losses, delays, _ = qualities.T
    costs = _HOP + _STEP_OF_DELAY * delays - np.log(np.maximum(1 - losses, 1e-12))
    # Whole numbers add up exactly, so that equal paths tie.
    matrix = topology.matrix(np.round(costs / _HOP))
    centres = [
        centre if centre in nodes else nodes[_closest_to_all(matrix, nodes)]
        for nodes in topology.components()
    ]
    return Routes(centres, _tree(matrix.T.tocsr(), centres), _tree(matrix, centres))


def hops_across(topology: Topology) -> int:
    """Estimate the most hops between two nodes, on any of a topology's graphs.

    It is the farthest that one can get from the node farthest from the first of a component. That
    is at least half the diameter, and most often all of it.
    """
    from scipy.sparse import csgraph

    most = 0
    for graph in topology.graphs:
        matrix, components = graph.matrix(), graph.components()
        starts = [nodes[0] for nodes in components]
        for _ in range(2):
            hops = csgraph.dijkstra(matrix, directed=False, indices=starts, min_only=True)
            starts = [nodes[hops[nodes].argmax()] for nodes in components]
        most = max(most, int(hops.max()))
    return most


def _tree(matrix: Array, centres: list[int]) -> Tree:
    from scipy.sparse import csgraph  # actors import this module, and have no use for SciPy

    costs, parents, _ = csgraph.dijkstra(
        matrix, indices=centres, min_only=True, return_predecessors=True
    )
    parents, depths = parents.tolist(), [0] * len(costs)
    for node in np.argsort(costs).tolist():
        if parents[node] >= 0:
            depths[node] = depths[parents[node]] + 1
    return Tree(parents, depths)


def _closest_to_all(whole: Array, nodes: list[int]) -> int:
    """Find the place in `nodes` of the one with the cheapest paths to and from the others."""
    from scipy.sparse import csgraph

    if len(nodes) == 1:
        return 0
    matrix = whole[nodes][:, nodes]

    def round_trips(sources: Array) -> Array:
        ways = (csgraph.dijkstra(each, indices=sources) for each in (matrix, matrix.T))
        return sum(np.minimum(costs, _NO_PATH) for costs in ways)  # type: ignore[return-value]

    candidates = np.arange(len(nodes))
    if len(nodes) > _CANDIDATES:
        landmarks = np.linspace(0, len(nodes) - 1, _CANDIDATES).astype(int)
        totals = sum(round_trips(some).sum(axis=0) for some in np.array_split(landmarks, 20))
        candidates = np.sort(np.argsort(totals, kind="stable")[:_CANDIDATES])
    totals = [
        round_trips(some).sum(axis=1) for some in np.array_split(candidates, min(20, len(nodes)))
    ]
    return int(candidates[np.argmin(np.concatenate(totals))])
