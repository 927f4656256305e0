"""Gathers each step's scores as they arrive, and assembles the dataset of a run."""

from typing import Any

import numpy as np
import xarray as xr

from netfilter.arrays import Array
from netfilter.engines.coordinator import Outcome
from netfilter.engines.host import Tally
from netfilter.network.ledger import LINK_COUNTERS, RADIO_COUNTERS
from netfilter.network.messages import Kind
from netfilter.network.topology import Topology
from netfilter.results.metrics import RunningMedian, first_scored_step
from netfilter.results.scoring import Scorer
from netfilter.scenario.experiment import Experiment

Variables = dict[str, tuple[Any, ...]]

PER_NODE = ("estimate", "error", "angle")
"""The variables that grow with the graph, which a run that keeps only aggregates leaves out."""


class Collector:
    def __init__(self, experiment: Experiment):
        self._experiment, self._scorer = experiment, Scorer(experiment)
        self._series: Variables = {}
        self._first_scored = first_scored_step(experiment.scenario.steps)
        self._keeps_everything = experiment.scenario.output.keep == "everything"
        self._medians = [RunningMedian() for _ in experiment.algorithms]
        self._node_errors = np.zeros((len(experiment.algorithms), len(experiment.network.topology)))
        self._samples_per_node = 0

    def add(self, outcome: Outcome) -> None:
        for name, dimensions, values in self._scorer.scores(outcome):
            if self._keeps_everything or name not in PER_NODE:
                self._store(name, dimensions, values, outcome)
            if name == "error" and outcome.step >= self._first_scored:
                self._aggregate(values[:, ~np.isnan(values[0, :, 0])])

    def dataset(self, tallies: list[Tally]) -> xr.Dataset:
        scenario, topology = self._experiment.scenario, self._experiment.network.topology
        links = [(a, b) for a, others in enumerate(topology.neighbours) for b in others]
        names = np.array(topology.names, dtype=str)
        ends = np.array(links, dtype=int).reshape(-1, 2)
        coordinates = {
            "algorithm": list(scenario.algorithms),
            "run": np.arange(1, scenario.runs + 1),
            "step": np.arange(1, scenario.steps + 1),
            "node": names,
            "kind": [kind.name.lower() for kind in Kind],
            "sender": ("link", names[ends[:, 0]]),
            "receiver": ("link", names[ends[:, 1]]),
        }
        variables = self._accuracy() | _costs(tallies, topology, links)
        if topology.positions is not None:
            variables["position"] = ("node", "axis"), topology.positions
        return xr.Dataset(variables, coordinates)

    def _store(
        self, name: str, dimensions: tuple[str, ...], values: Array, outcome: Outcome
    ) -> None:
        """The step axis goes after the run axis."""
        scenario, run = self._experiment.scenario, dimensions.index("run")
        if name not in self._series:
            shape = (*values.shape[:run], scenario.runs, scenario.steps, *values.shape[run + 1 :])
            with_step = (*dimensions[: run + 1], "step", *dimensions[run + 1 :])
            self._series[name] = with_step, np.empty(shape, values.dtype)
        runs = slice(outcome.runs.start, outcome.runs.stop)
        self._series[name][1][*[slice(None)] * run, runs, outcome.step] = values

    def _aggregate(self, errors: Array) -> None:
        self._node_errors += errors.sum(axis=1)
        self._samples_per_node += errors.shape[1]
        if not self._keeps_everything:
            for median, values in zip(self._medians, errors, strict=True):
                median.add(values)

    def _accuracy(self) -> Variables:
        if self._keeps_everything and self._samples_per_node:
            medians = [np.nanmedian(e[:, self._first_scored :]) for e in self._series["error"][1]]
        else:
            medians = [median.value() for median in self._medians]
        return self._series | {
            "median_error": ("algorithm", medians),
            "node_error": (
                ("algorithm", "node"),
                self._node_errors / (self._samples_per_node or np.nan),
            ),
            "log_stand_ins": ("algorithm", self._scorer.stand_ins),
        }


def _costs(tallies: list[Tally], topology: Topology, links: list[tuple[int, int]]) -> Variables:
    def zeros(counters: tuple[str, ...], size: int) -> dict[str, Array]:
        return {name: np.zeros((len(tallies), size, len(Kind)), np.int64) for name in counters}

    link_number = {link: number for number, link in enumerate(links)}
    by_link, by_node = zeros(LINK_COUNTERS, len(links)), zeros(LINK_COUNTERS, len(topology))
    by_radio = zeros(RADIO_COUNTERS, len(topology))
    for algorithm, tally in enumerate(tallies):
        for (counter, sender, receiver, kind), amount in tally.ledger.links.items():
            by_link[counter][algorithm, link_number[sender, receiver], kind] = amount
            by_node[counter][algorithm, sender, kind] += amount
        for (counter, sender, kind), amount in tally.ledger.radio.items():
            by_radio[counter][algorithm, sender, kind] = amount
    groups = [("link", "link", by_link), ("node", "node", by_node), ("radio", "node", by_radio)]
    variables: Variables = {
        f"{prefix}_{counter}": (("algorithm", axis, "kind"), values)
        for prefix, axis, group in groups
        for counter, values in group.items()
    }
    return variables | {
        "polar_fallbacks": ("algorithm", [tally.events["polar_fallbacks"] for tally in tallies]),
        "seconds": ("algorithm", [tally.seconds for tally in tallies]),
    }
