"""The ledgers as variables of the dataset, and the radio energy that follows from them."""

from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.network.ledger import LINK_COUNTERS, RADIO_COUNTERS, Accounts
from netfilter.network.topology import Topology
from netfilter.scenario.schema import Energy

_JOULES_PER_MICROJOULE = 1e-6


def cost_variables(
    accounts: Accounts, topology: Topology, energy: Energy
) -> dict[str, tuple[Any, ...]]:
    """Make the variables of all algorithms' accounts."""
    count, (senders, receivers) = len(topology), topology.links.T

    def by_sender(values: Array) -> Array:
        totals = np.zeros((len(values), count, values.shape[2]), np.int64)
        if values.any():
            firsts = np.flatnonzero(np.diff(senders, prepend=-1))
            totals[:, senders[firsts]] = np.add.reduceat(values, firsts, axis=1)
        return totals

    links = {name: accounts.links[..., n] for n, name in enumerate(LINK_COUNTERS)}
    radio = {name: accounts.radio[..., n] for n, name in enumerate(RADIO_COUNTERS)}
    links["delivered"] = links["messages"] - links["dropped"]

    size, lost, messages = (
        np.einsum("alk->al", each)
        for each in (links["bytes"], links.pop("dropped_bytes"), links["delivered"])
    )
    heard = [np.bincount(receivers, own, count) for own in size - lost + energy.overhead * messages]
    sent = (radio["bytes"] + energy.overhead * radio["messages"]).sum(axis=2)
    spent = energy.transmit * sent + energy.receive * np.array(heard)
    variables: dict[str, tuple[Any, ...]] = {
        "node_energy": (("algorithm", "node"), _JOULES_PER_MICROJOULE * spent)
    }
    for counter, values in links.items():
        variables[f"link_{counter}"] = ("algorithm", "link", "kind"), values
        variables[f"node_{counter}"] = ("algorithm", "node", "kind"), by_sender(values)
    return variables | {f"radio_{c}": (("algorithm", "node", "kind"), v) for c, v in radio.items()}
