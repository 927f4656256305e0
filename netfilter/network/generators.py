"""Topologies by name, such as `ring:20`. Their nodes are called 1, 2, 3 and so on."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx

from netfilter.errors import InputError
from netfilter.network.topology import Topology, link_within
from netfilter.randomness import stream


class Generator(NamedTuple):
    usage: str
    description: str
    build: Callable[..., nx.Graph]


def _placed(graph: nx.Graph, positions: object) -> nx.Graph:
    nx.set_node_attributes(graph, positions, "pos")
    return graph


def _on_a_circle(graph: nx.Graph) -> nx.Graph:
    return _placed(graph, nx.circular_layout(graph))


def _five_node() -> nx.Graph:
    graph = nx.cycle_graph(4)
    graph.add_edges_from((corner, 4) for corner in range(4))
    return _placed(graph, dict(enumerate([(0, 1), (1, 1), (1, 0), (0, 0), (0.5, 0.5)])))


def _ring(size: int) -> nx.Graph:
    return _on_a_circle(nx.cycle_graph(size) if size > 2 else nx.path_graph(size))


def _line(size: int) -> nx.Graph:
    return _placed(nx.path_graph(size), {node: (node, 0) for node in range(size)})


def _star(size: int) -> nx.Graph:
    return _placed(nx.star_graph(size - 1), {0: (0, 0)} | nx.circular_layout(range(1, size)))


def _complete(size: int) -> nx.Graph:
    return _on_a_circle(nx.complete_graph(size))


def _grid(rows: int, columns: int) -> nx.Graph:
    graph = nx.grid_2d_graph(rows, columns)
    return _placed(graph, {(row, column): (column, -row) for row, column in graph})


def _geometric(size: int, radius: float | None = None) -> nx.Graph:
    """Without a radius, start at about six neighbours a node and grow it until all connect."""
    points = stream(0, "geometric", size).random((size, 2))
    graph = _placed(nx.empty_graph(size), dict(enumerate(map(tuple, points))))
    if radius is not None:
        return link_within(graph, radius)
    radius = math.sqrt(6 / (math.pi * size))
    while not nx.is_connected(link_within(graph, radius)):
        radius *= 1.05
    return graph


GENERATORS = {
    "five-node": Generator("five-node", "a square and its centre, node 5", _five_node),
    "ring": Generator("ring:N", "N nodes in a cycle", _ring),
    "line": Generator("line:N", "N nodes in a row", _line),
    "star": Generator("star:N", "node 1 linked to N − 1 others", _star),
    "complete": Generator("complete:N", "N nodes, all linked", _complete),
    "grid": Generator("grid:RxC", "R rows of C nodes", _grid),
    "geometric": Generator("geometric:N", "N random places in the unit square", _geometric),
}


def is_generator(name: str) -> bool:
    return name.partition(":")[0] in GENERATORS


def generate(name: str, radius: float | None = None) -> Topology:
    family, _, arguments = name.partition(":")
    generator = GENERATORS[family]
    if not re.fullmatch(re.sub("[NRC]", "[1-9][0-9]*", generator.usage), name):
        raise InputError(f"'{name}' should have the form {generator.usage}, with sizes from 1 up")
    sizes = map(int, re.findall("[0-9]+", arguments))
    if radius is None:
        graph = generator.build(*sizes)
    elif family == "geometric":
        graph = generator.build(*sizes, radius)
    else:
        raise InputError(f"'{name}' has fixed links, so it takes no radius")
    return Topology.from_graph(nx.convert_node_labels_to_integers(graph, first_label=1))
