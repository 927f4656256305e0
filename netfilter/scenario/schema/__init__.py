"""The keys of a scenario that belong to no part. Each has its limits and its line in the docs."""

from netfilter.scenario.schema.basics import Section, is_code
from netfilter.scenario.schema.faults import Fault
from netfilter.scenario.schema.network import (
    READING_KEYS,
    Energy,
    Graph,
    Link,
    Mobility,
    Network,
    Outage,
)
from netfilter.scenario.schema.study import FORMAT_VERSION, Output, Scenario, Sweep
from netfilter.scenario.schema.tables import Algorithm, ModelTables, OfKind, State
from netfilter.scenario.schema.world import Recording, Sources, Timing

__all__ = [
    "FORMAT_VERSION",
    "READING_KEYS",
    "Algorithm",
    "Energy",
    "Fault",
    "Graph",
    "Link",
    "Mobility",
    "ModelTables",
    "Network",
    "OfKind",
    "Outage",
    "Output",
    "Recording",
    "Scenario",
    "Section",
    "Sources",
    "State",
    "Sweep",
    "Timing",
    "is_code",
]
