"""From a name, a file, a table or a networkx graph to a topology, and back to a table."""

from pathlib import Path
from typing import Any

from netfilter.errors import InputError, blaming, nearest, suggestion
from netfilter.network.draft import Draft, Edge
from netfilter.network.generators import GENERATORS, generate, is_generator
from netfilter.network.topology import Topology
from netfilter.readers.graphs.formats import read_graph
from netfilter.scenario import schema
from netfilter.scenario.loading import built_in_topologies


def load_topology(options: schema.Network, graph: Any = None) -> Topology:
    """Build the topology. A networkx `graph` takes the place of `options.topology`."""
    source = options.topology
    if graph is not None:
        return _finished(Draft.of(graph), options)
    if isinstance(source, schema.Graph):
        return _finished(_from_inline(source), options)
    if is_generator(source):
        if options.directed:
            raise InputError(f"'{source}' has two-way links, so it takes no network.directed")
        return generate(source, options.radius)
    with blaming(source):
        return _finished(
            read_graph(_locate(source), options.format, options.radius is not None), options
        )


def as_inline(topology: Topology) -> schema.Graph:
    names, settings, one_way = topology.names, topology.link_settings, topology.one_way
    two_way = (edge for edge in topology.edges if not {edge, edge[::-1]} & one_way)
    return schema.Graph(
        nodes=list(names),
        edges=[[names[a], names[b]] for a, b in two_way],
        positions=None if topology.positions is None else topology.positions.tolist(),
        links=[
            schema.Link(source=names[a], target=names[b], **settings.get((a, b), {}))
            for a, b in sorted({*one_way, *settings})
        ],
        snr_db={names[node]: level for node, level in topology.snr_db.items()},
    )


def _locate(source: str) -> Path:
    path, built_in = Path(source), built_in_topologies()
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        if source in built_in:
            return built_in[source]
        family, colon, sizes = source.partition(":")
        hint = suggestion(source, [*(each.usage for each in GENERATORS.values()), *built_in])
        if colon and (match := nearest(family, GENERATORS)):
            hint = f"Did you mean '{match}:{sizes}'?"
        raise InputError(f"no such topology or file. {hint}")
    return path


def _finished(draft: Draft, options: schema.Network) -> Topology:
    if options.radius is not None:
        draft.link_within(options.radius)
    return draft.finished(options.directed, options.attributes)


def _from_inline(table: schema.Graph) -> Draft:
    nodes: dict[Any, Any] = {name: {} for name in table.nodes}
    for name, place in zip(table.nodes, table.positions or [], strict=False):
        nodes[name]["pos"] = place
    edges = [Edge(link.source, link.target, True, link.model_dump()) for link in table.links]
    described = {edge[:2] for edge in edges}
    for a, b in table.edges:
        edges += [Edge(*way, True) for way in ((a, b), (b, a)) if way not in described]
    known = {*nodes, *(end for edge in edges for end in edge[:2])}
    for name, level in table.snr_db.items():
        if name not in known:
            raise InputError(
                f"snr_db: there is no node '{name}'. {suggestion(name, map(str, known))}"
            )
        nodes.setdefault(name, {})["snr_db"] = level
    return Draft(nodes, edges)
