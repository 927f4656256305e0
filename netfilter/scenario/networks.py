"""From a scenario's network table to the links and failures that it describes."""

import math
from collections.abc import Iterable

from netfilter.errors import InputError, blaming, suggestion
from netfilter.network.links import Network, Quality
from netfilter.network.outages import Outage
from netfilter.network.topology import Topology
from netfilter.scenario import schema


def build_network(entry: schema.Network, topology: Topology, steps: int) -> Network:
    usual = Quality(entry.loss, entry.delay, math.inf if entry.budget is None else entry.budget)
    outages = []
    for number, outage in enumerate(entry.outages, start=1):
        with blaming(f"network.outages, number {number}"):
            outages.append(_outage(outage, topology, steps))
    return Network(topology, usual, entry.burst, tuple(outages), steps)


def node_numbers(names: Iterable[str], topology: Topology) -> list[int]:
    numbers = []
    for name in names:
        if name not in topology.numbers:
            raise InputError(f"there is no node '{name}'. {suggestion(name, topology.names)}")
        numbers.append(topology.numbers[name])
    return numbers


def _outage(entry: schema.Outage, topology: Topology, steps: int) -> Outage:
    cut = set()
    for pair in entry.links:
        a, b = sorted(node_numbers(pair, topology))
        if b not in topology.neighbours[a]:
            raise InputError(f"the nodes '{pair[0]}' and '{pair[1]}' have no link")
        cut.add((a, b))
    return Outage(
        steps=range(entry.start - 1, entry.end or steps),
        dead=frozenset(node_numbers(entry.nodes, topology)),
        cut=frozenset(cut),
        island=frozenset(node_numbers(entry.partition, topology)),
    )
