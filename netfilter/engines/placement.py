"""Which actor runs which node."""

import os
from typing import Literal

import networkx as nx

from netfilter.network.topology import Topology

Actors = int | Literal["per-node"] | None

_OWN_ACTOR_UP_TO = 16
"""An actor costs about 200 MB, so the nodes of larger graphs share one for each CPU."""


def available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def place(topology: Topology, actors: Actors, cpus: int) -> list[int]:
    """The actor of each node. Equal slices of a low-bandwidth order keep neighbours together."""
    size = len(topology)
    if actors is None:
        actors = size if size <= _OWN_ACTOR_UP_TO else cpus
    count = size if actors == "per-node" else min(actors, size)
    placement = [0] * size
    for rank, node in enumerate(nx.utils.cuthill_mckee_ordering(topology.graph())):
        placement[node] = rank * count // size
    return placement
