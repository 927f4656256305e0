"""The ledgers as variables of the dataset, and the radio energy that follows from them."""

from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.network.ledger import LINK_COUNTERS, RADIO_COUNTERS, Accounts
from netfilter.network.topology import Topology
from netfilter.scenario.schema import Energy

_JOULES_PER_MICROJOULE = 1e-6


def cost_variables(
    accounts: list[Accounts], topology: Topology, energy: Energy
) -> dict[str, tuple[Any, ...]]:
    def by_node(values: Array, ends: Array) -> Array:
        totals = np.zeros((len(values), len(topology), values.shape[2]), np.int64)
        np.add.at(totals.swapaxes(0, 1), ends, values.swapaxes(0, 1))
        return totals

    links = {c: np.array([a.links[..., n] for a in accounts]) for n, c in enumerate(LINK_COUNTERS)}
    radio = {c: np.array([a.radio[..., n] for a in accounts]) for n, c in enumerate(RADIO_COUNTERS)}
    links["delivered"] = links["messages"] - links["dropped"]
    senders, receivers = topology.links.T

    heard = links["bytes"] - links.pop("dropped_bytes") + energy.overhead * links["delivered"]
    spent = energy.transmit * (radio["bytes"] + energy.overhead * radio["messages"])
    spent += energy.receive * by_node(heard, receivers)
    variables: dict[str, tuple[Any, ...]] = {
        "node_energy": (("algorithm", "node"), _JOULES_PER_MICROJOULE * spent.sum(axis=2))
    }
    for counter, values in links.items():
        variables[f"link_{counter}"] = ("algorithm", "link", "kind"), values
        variables[f"node_{counter}"] = ("algorithm", "node", "kind"), by_node(values, senders)
    return variables | {f"radio_{c}": (("algorithm", "node", "kind"), v) for c, v in radio.items()}
