"""The keys of a scenario. Each is declared once, with its limits and its line in the docs."""

from netfilter.scenario.schema.basics import Section, is_code
from netfilter.scenario.schema.network import READING_KEYS, Energy, Graph, Link, Network, Outage
from netfilter.scenario.schema.study import FORMAT_VERSION, Algorithm, Scenario, Sweep
from netfilter.scenario.schema.world import (
    CsiSensors,
    CustomMotion,
    CustomSensors,
    FrameSensors,
    GeodesicMotion,
    Gyro,
    ImuSensors,
    Motion,
    Recording,
    Rotation,
    Sensors,
    SubspaceSensors,
)

__all__ = [
    "FORMAT_VERSION",
    "READING_KEYS",
    "Algorithm",
    "CsiSensors",
    "CustomMotion",
    "CustomSensors",
    "Energy",
    "FrameSensors",
    "GeodesicMotion",
    "Graph",
    "Gyro",
    "ImuSensors",
    "Link",
    "Motion",
    "Network",
    "Outage",
    "Recording",
    "Rotation",
    "Scenario",
    "Section",
    "Sensors",
    "SubspaceSensors",
    "Sweep",
    "is_code",
]
