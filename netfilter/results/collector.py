"""Scores each step's estimates as they arrive, and assembles the dataset of a run."""

from typing import Any

import numpy as np
import xarray as xr

from netfilter.arrays import Array, squared_norm
from netfilter.engines.coordinator import Outcome
from netfilter.engines.host import Tally
from netfilter.geometry.grassmann import Grassmann
from netfilter.models.motion import VmfWalk
from netfilter.models.pointwise import PointwiseSensors
from netfilter.network.ledger import LINK_COUNTERS, RADIO_COUNTERS
from netfilter.network.messages import Kind
from netfilter.network.topology import Topology
from netfilter.results.diagnostics import CramerRaoBound, consistency
from netfilter.results.measures import Measures, mean_over_nodes
from netfilter.results.metrics import LOST_ABOVE, RunningMedian, first_scored_step
from netfilter.scenario.experiment import Experiment

Variables = dict[str, tuple[Any, ...]]


class Collector:
    def __init__(self, experiment: Experiment):
        self._experiment = experiment
        algorithms, nodes = len(experiment.algorithms), len(experiment.network.topology)
        runs, steps = experiment.scenario.runs, experiment.scenario.steps
        manifold = experiment.manifold
        self._first_scored = first_scored_step(steps)
        self._truth: Array = np.empty((runs, steps, *manifold.shape), manifold.dtype)
        self._run_error, self._run_lost, self._disagreement = np.empty((3, algorithms, runs, steps))
        self._node_error_sum = np.zeros((algorithms, nodes))
        self._stand_ins = np.zeros(algorithms, dtype=np.int64)
        self._measures = {name: np.empty_like(self._run_error) for name in experiment.measures}
        self._consistency, self._bound = None, None
        if experiment.scenario.output.diagnostics:
            self._consistency = np.empty((2, *self._run_error.shape))
            _, motion, sensors, _ = experiment.model
            if isinstance(motion, VmfWalk) and isinstance(sensors, PointwiseSensors):
                self._bound, self._bounds = CramerRaoBound(motion, sensors), np.empty((runs, steps))
        self._keeps_everything = experiment.scenario.output.keep == "everything"
        if self._keeps_everything:
            self._error = np.empty((algorithms, runs, steps, nodes))
            self._estimate: Array = np.empty((*self._error.shape, *manifold.shape), manifold.dtype)
        else:
            self._medians = [RunningMedian() for _ in range(algorithms)]
        self._keeps_angles = self._keeps_everything and "angle_error" in self._measures
        if self._keeps_angles:
            self._angle = np.empty((*self._error.shape, manifold.m))
            self._true_angle = np.empty((runs, steps, manifold.m))

    def add(self, outcome: Outcome) -> None:
        at = np.s_[:, outcome.runs.start : outcome.runs.stop, outcome.step]
        estimates = outcome.readout.estimates.swapaxes(1, 2)
        known = ~np.isnan(outcome.scene.truth[:, 0, 0])
        error = np.full(estimates.shape[:3], np.nan)
        for algorithm, held in enumerate(estimates[:, known]):
            # Under centralized fusion all nodes hold one estimate, so one logarithm serves them.
            distinct = held[:, :1] if (held == held[:, :1]).all() else held
            error[algorithm, known], stood_in = self._experiment.manifold.error(
                outcome.scene.truth[known, None], distinct
            )
            self._stand_ins[algorithm] += np.broadcast_to(stood_in, held.shape[:2]).sum()
        self._truth[at[1:]] = outcome.scene.truth
        self._run_error[at] = error.mean(axis=2)
        self._run_lost[at] = np.where(known, (error > LOST_ABOVE).mean(axis=2), np.nan)
        first = estimates[:, :, :1]
        aligned = estimates
        if isinstance(manifold := self._experiment.manifold, Grassmann) and estimates.shape[2] > 1:
            aligned = estimates @ manifold.align(first, estimates)
        offsets = aligned - aligned[:, :, :1]
        self._disagreement[at] = squared_norm(offsets - offsets.mean(2, keepdims=True)).mean(2)
        if self._keeps_everything:
            self._estimate[at], self._error[at] = estimates, error
        if self._consistency is not None:
            self._consistency[:, *at] = mean_over_nodes(
                np.array(consistency(manifold, outcome, error))
            )
        if self._bound:
            self._bounds[at[1:]] = self._bound.advance(outcome)
        measures = Measures(self._experiment.manifold, outcome, error)
        for name, values in self._measures.items():
            values[at] = mean_over_nodes(getattr(measures, name)())
        if self._keeps_angles:
            self._angle[at], self._true_angle[at[1:]] = measures.angles, outcome.scene.angles
        if outcome.step >= self._first_scored:
            self._node_error_sum += error[:, known].sum(axis=1)
            if not self._keeps_everything:
                for median, errors in zip(self._medians, error[:, known], strict=True):
                    median.add(errors)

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

    def _accuracy(self) -> Variables:
        by_step = ("algorithm", "run", "step")
        scored = ~np.isnan(self._truth[..., 0, 0])
        scored[:, : self._first_scored] = False
        variables: Variables = {
            "truth": (("run", "step", "row", "col"), self._truth),
            "run_error": (by_step, self._run_error),
            "run_lost": (by_step, self._run_lost),
            "disagreement": (by_step, self._disagreement),
            "node_error": (("algorithm", "node"), self._node_error_sum / (scored.sum() or np.nan)),
            "log_stand_ins": ("algorithm", self._stand_ins),
        }
        variables |= {f"run_{name}": (by_step, values) for name, values in self._measures.items()}
        if self._consistency is not None:
            variables |= {
                "run_nees": (by_step, self._consistency[0]),
                "run_covered": (by_step, self._consistency[1]),
            }
        if self._bound:
            variables["bound"] = ("run", "step"), self._bounds
        if self._keeps_angles:
            variables["angle"] = (*by_step, "node", "source"), self._angle
            variables["true_angle"] = ("run", "step", "source"), self._true_angle
        if self._keeps_everything:
            variables["estimate"] = (*by_step, "node", "row", "col"), self._estimate
            variables["error"] = (*by_step, "node"), self._error
            medians = [np.median(e[scored]) if scored.any() else np.nan for e in self._error]
        else:
            medians = [median.value() for median in self._medians]
        return variables | {"median_error": ("algorithm", medians)}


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
