"""Builds the experiment that a scenario describes. Every remaining input error surfaces here."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netfilter.errors import InputError, blaming
from netfilter.models.antenna_array import SwingingSources
from netfilter.models.sensors.base import Reading
from netfilter.models.world import RecordedWorld, SimulatedWorld, World
from netfilter.network.generators import generate, is_generator, rough_size
from netfilter.network.topology import Topology
from netfilter.readers.recordings.arrays import read_recording
from netfilter.scenario import schema
from netfilter.scenario.algorithms import build_algorithm
from netfilter.scenario.experiment import Experiment
from netfilter.scenario.extensions import Extensions
from netfilter.scenario.models import build_model
from netfilter.scenario.networks import build_network
from netfilter.scenario.sizing import estimate, require_block_fits
from netfilter.scenario.topologies import as_inline, load_topology


def build_experiment(
    scenario: schema.Scenario, supplied: Mapping[str, Any] | None = None, memory: int | None = None
) -> Experiment:
    """`supplied` holds what `without_objects` took out. `memory` is a cluster's, in bytes."""
    supplied, notes = supplied or {}, list[str]()
    world: World | None = None
    names = reading = None
    if scenario.sensors.kind in ("imu", "csi"):
        world, names = _read_log(scenario, notes)
        rows, columns = world.observations.shape[-2:]
        reading = Reading(rows, columns, world.observations.dtype)
        state = scenario.state.model_copy(update={"shape": list(world.truth.shape[-2:])})
        scenario = _sized_by(world, scenario.model_copy(update={"state": state}), notes)
    if isinstance(name := scenario.network.topology, str) and is_generator(name) and not names:
        with blaming("network.topology"):
            size = rough_size(name)
        require_block_fits(estimate(scenario, *size), memory)  # building it could take minutes
    with blaming("network.topology"):
        scenario, topology = _with_topology(scenario, supplied.get("graph"), names, notes)

    require_block_fits(estimate(scenario, len(topology), len(topology.edges)), memory)
    extensions = Extensions(supplied)
    model = build_model(scenario, topology, extensions, reading)
    if world is None and scenario.data is not None:
        with blaming(f"data: {scenario.data}"):
            world, remarks = read_recording(
                Path(scenario.data), model.manifold, model.reading, topology.names
            )
        notes += [f"{Path(scenario.data).name}: {remark}" for remark in remarks]
        scenario = _sized_by(world, scenario, notes)
    if world is None:
        given = scenario.sources
        sources = SwingingSources(tuple(given.angles), given.swing, given.period) if given else None
        world = SimulatedWorld(model.motion, model.sensors, scenario.seed, scenario.steps, sources)

    network = build_network(scenario.network, topology, scenario.steps)
    algorithms = tuple(
        build_algorithm(name, entry, model, network, extensions)
        for name, entry in scenario.algorithms.items()
    )
    return Experiment(scenario, model, world, network, algorithms, tuple(notes), extensions)


def _read_log(scenario: schema.Scenario, notes: list[str]) -> tuple[RecordedWorld, tuple[str, ...]]:
    """An inertial log or a channel trace, which says what the nodes are."""
    from netfilter.readers.recordings.csi import read_csi
    from netfilter.readers.recordings.imu import read_imu

    sensors: Any = scenario.sensors
    if scenario.data is None:
        what = "an inertial log" if sensors.kind == "imu" else "a channel trace"
        raise InputError(f"runs on {what}: give one with --data FILE")
    path = Path(scenario.data)
    with blaming(f"data: {path}"):
        if sensors.kind == "imu":
            world, names, remarks = read_imu(
                path, scenario.recording or schema.Recording(), sensors.period
            )
        else:
            world, names, remarks = read_csi(path, sensors.antennas, scenario.state.shape[1])
    notes += [f"{path.name}: {remark}" for remark in remarks]
    return world, names


def _sized_by(world: RecordedWorld, scenario: schema.Scenario, notes: list[str]) -> schema.Scenario:
    path, (runs, steps) = Path(str(scenario.data)), world.truth.shape[:2]
    notes.append(f"{path.name}: sets {runs} run(s) of {steps} step(s)")
    return scenario.model_copy(update={"data": str(path.resolve()), "runs": runs, "steps": steps})


def _with_topology(
    scenario: schema.Scenario, graph: Any, names: tuple[str, ...] | None, notes: list[str]
) -> tuple[schema.Scenario, Topology]:
    """The scenario comes back needing no file. `names` are those of a recording's nodes."""
    network, source = scenario.network, scenario.network.topology
    if names and source == "complete":
        return scenario, replace(generate(f"complete:{len(names)}"), names=names)
    topology = load_topology(network, graph)
    is_file = isinstance(source, str) and not is_generator(source)
    if is_file:
        radius = f" with radius {network.radius:g}" if network.radius else ""
        notes.append(f"topology: read from {Path(str(source)).name}{radius}")
    notes += [f"topology: {note}" for note in topology.notes]
    if (parts := len(topology.components())) > 1:
        notes.append(f"topology: has {parts} components, which cannot hear each other")
    if is_file or graph is not None:
        defaults = {key: schema.Network.model_fields[key].default for key in schema.READING_KEYS}
        network = network.model_copy(update={"topology": as_inline(topology), **defaults})
    if names and len(names) != len(topology):
        raise InputError(
            f"has {len(topology)} node(s), but the recording has {len(names)}: {', '.join(names)}"
        )
    topology = replace(topology, names=names or topology.names)
    return scenario.model_copy(update={"network": network}), topology
