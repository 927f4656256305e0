"""From a generator's name, a file or an inline table to a topology, and back to a table."""

import io
import re
import warnings
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx

from netfilter.errors import InputError, nearest, suggestion
from netfilter.network.generators import GENERATORS, generate, is_generator
from netfilter.network.topology import Topology, link_within
from netfilter.scenario.files import blaming, read_bytes, read_text
from netfilter.scenario.schema import Graph
from netfilter.scenario.topology_tables import read_table

_OTHER_FORMATS = {".gml", ".json", ".net", ".npy", ".npz", ".mat", ".k7", ".gz", ".dot", ".xlsx"}
_POSITION_ATTRIBUTES = [("x", "y", "z"), ("x", "y"), ("Longitude", "Latitude")]


def load_topology(source: str | Graph, radius: float | None = None) -> Topology:
    if isinstance(source, Graph):
        return _linked(_from_inline(source), radius)
    if is_generator(source):
        return generate(source, radius)
    path = Path(source)
    with blaming(source):
        if not path.exists() and not path.suffix and len(path.parts) <= 1:
            raise InputError(f"no such topology or file. {_generator_suggestion(source)}")
        if path.suffix.lower() in (".graphml", ".xml"):
            return _linked(_read_graphml(path), radius)
        if path.suffix.lower() in _OTHER_FORMATS and path.exists():
            raise InputError(
                f"{path.suffix} files cannot be read. Use an edge list, GraphML or node positions"
            )
        graph, notes = read_table(read_text(path), as_positions=radius is not None)
        return _linked(graph, radius, notes)


def as_inline(topology: Topology) -> Graph:
    names = topology.names
    return Graph(
        nodes=list(names),
        edges=[[names[a], names[b]] for a, b in topology.edges],
        positions=None if topology.positions is None else topology.positions.tolist(),
    )


def _linked(graph: nx.Graph, radius: float | None, notes: tuple[str, ...] = ()) -> Topology:
    if radius is not None:
        if graph.number_of_edges():
            raise InputError("the graph has its own edges, so it takes no radius")
        if unplaced := [node for node, position in graph.nodes(data="pos") if position is None]:
            raise InputError(f"a radius needs positions, and node '{unplaced[0]}' has none")
        link_within(graph, radius)
    return Topology.from_graph(graph, notes)


def _from_inline(table: Graph) -> nx.MultiGraph:
    graph = nx.MultiGraph()
    graph.add_nodes_from(table.nodes)
    graph.add_edges_from(map(tuple, table.edges))
    if table.positions:
        nx.set_node_attributes(graph, dict(zip(table.nodes, table.positions, strict=True)), "pos")
    return graph


def _read_graphml(path: Path) -> nx.Graph:
    content = read_bytes(path)
    # The XML parser follows a declared legacy encoding, but no tolerant reading of Unicode.
    if not re.match(rb"\s*<\?xml[^>]*encoding=.(?!utf)", content, re.IGNORECASE):
        content = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)).encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.read_graphml(io.BytesIO(content.lstrip()), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, LookupError) as error:
        raise InputError(f"is not valid GraphML: {error}") from None
    for _, attributes in graph.nodes(data=True):
        for keys in _POSITION_ATTRIBUTES:
            if all(isinstance(attributes.get(key), int | float) for key in keys):
                attributes["pos"] = tuple(attributes[key] for key in keys)
                break
        else:
            attributes.pop("pos", None)
    return graph


def _generator_suggestion(name: str) -> str:
    family, colon, sizes = name.partition(":")
    if colon and (match := nearest(family, GENERATORS)):
        return f"Did you mean '{match}:{sizes}'?"
    return suggestion(name, [generator.usage for generator in GENERATORS.values()])
