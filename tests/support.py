"""Helpers that several test files share."""

from pathlib import Path

import numpy as np

import netfilter
from netfilter.scenario.experiment import build_experiment
from netfilter.scenario.loading import load_scenario

ROOT = Path(__file__).parents[1]


def run(scenario="five-node", **options):
    return netfilter.run(scenario, **{"engine": "local", "runs": 4, "steps": 6} | options)


def table(results):
    return results.summary.set_index("algorithm")


def orthonormality_defect(points):
    gram = points.conj().swapaxes(-1, -2) @ points
    return np.abs(gram - np.eye(points.shape[-1])).max()


def assert_mean(samples, expected, sigmas=4.5, slack=0.0):
    """The mean over the first axis is within its sampling error of what is expected."""
    error = np.abs(samples.mean(axis=0) - expected)
    allowed = sigmas * samples.std(axis=0) / np.sqrt(len(samples)) + slack + 1e-15
    assert np.all(error <= allowed), f"off by {error}, allowed {allowed}"


def simulated_arrays(**changes):
    """The five-node world as the arrays of a recording, with a runs axis."""
    experiment = build_experiment(load_scenario("five-node", changes))
    scenes = experiment.world.scenes(0, range(experiment.scenario.runs))
    truth, observations, regressors, _ = map(np.array, zip(*scenes, strict=True))
    return {
        "truth": truth.swapaxes(0, 1),
        "observations": np.moveaxis(observations, 2, 0),
        "regressors": np.moveaxis(regressors, 2, 0),
    }
