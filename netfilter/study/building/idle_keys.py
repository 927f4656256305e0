"""Finds the keys of the network that have no effect, and the events that a run never reaches."""

from collections.abc import Sequence

from netfilter.network.generators import is_generator
from netfilter.network.links import Network
from netfilter.network.outages import Outage
from netfilter.scenario import schema
from netfilter.scenario.combinations import without_effect


def idle_in_reading(table: schema.Network, is_networkx: bool) -> list[str]:
    """Warn about the keys that say how to read a topology, where there is nothing to read."""
    source = table.topology
    is_generated = isinstance(source, str) and is_generator(source) and not is_networkx
    idle = []
    if is_generated or is_networkx or not isinstance(source, str):
        idle += without_effect(table, "network", "format", "the topology is not read from a table")
    if is_generated:
        idle += without_effect(table, "network", "attributes", "a generated topology has none")
    return idle


def idle_on_links(table: schema.Network, network: Network) -> list[str]:
    """Warn about the keys that refine a loss or a delay which no link has."""
    idle = []
    if not network.qualities[:, 0].any():
        idle += without_effect(table, "network", "burst", "no link has any loss")
    if not network.longest_delay:
        idle += without_effect(table, "network", "max_age", "no link has any delay")
    return idle


def never_reached(
    jumps: Sequence[int], outages: Sequence[Outage], steps: int, is_recorded: bool
) -> list[str]:
    """Note the events that are lost to a shorter run or to a recording, as is often meant."""
    notes = []
    if jumps and is_recorded:
        notes.append("motion.jumps: the recording decides how the state moves")
    elif late := [jump for jump in jumps if jump > steps]:
        notes.append(f"motion.jumps: the run ends before step {min(late)}")
    if late := [outage.steps.start + 1 for outage in outages if outage.steps.start >= steps]:
        notes.append(f"network.outages: the run ends before step {min(late)}")
    return notes
