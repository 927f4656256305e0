"""The main experiment, against an independent NumPy implementation's figures."""

import numpy as np
import pytest
from support import orthonormality_defect, run, table

REFERENCE = {
    "isolated": (0.064, 0),
    "centralized": (0.0100, 9.6),
    "centralized-dapf": (0.0102, 9.6),
    "rndex-vmf": (0.0112, 31.2),
    "rndex-gts": (0.0112, 43.2),
    "atc-vmf": (0.0092, 38.4),
    "atc-gts": (0.0099, 57.6),
}


@pytest.fixture(scope="module")
def summary():
    return table(run(runs=300, steps=100, only=list(REFERENCE), set={"output.diagnostics": False}))


@pytest.mark.parametrize("name", REFERENCE)
def test_median_error_and_reals(summary, name):
    median, reals = REFERENCE[name]
    # ATC gains from the floor under a degenerate node's variance: see docs/accuracy.md.
    lowest = 0.85 if name.startswith("atc") else 0.92
    assert lowest * median < summary.loc[name, "median_error"] < 1.08 * median
    assert summary.loc[name, "reals_per_node_step"] == reals


def test_the_published_filters_sometimes_lock_onto_a_mirror_solution(summary):
    assert summary["lost_share"].drop(["atc-vmf", "atc-gts"]).between(0.002, 0.04).all()


@pytest.mark.parametrize(("k", "m"), [(3, 1), (5, 2), (8, 4)])
def test_other_manifolds_track_and_cooperation_helps(k, m):
    changes = {"state.shape": [k, m], "sensors.polynomial": [0, 1], "sensors.snr_db": 0}
    results = run(
        set=changes | {"motion.kappa": 100 * m},
        runs=2 if m > 2 else 20,
        steps=50,
        only=list(REFERENCE),
    )
    summary, dimension = table(results), k * m - m * (m + 1) // 2
    assert orthonormality_defect(results.dataset["estimate"].to_numpy()) < 1e-10
    assert (summary["median_error"].drop("isolated") < summary["median_error"]["isolated"]).all()
    assert summary["median_error"].max() < 0.06 * dimension
    expected = 3.2 * (2 * k * m + dimension * (dimension + 1) / 2)
    np.testing.assert_allclose(summary.loc["atc-gts", "reals_per_node_step"], expected)


@pytest.mark.thorough
def test_the_intel_lab_runs_on_ray_and_writes_its_report(public_data, tmp_path):
    motes = public_data / "topologies" / "intel_mote_locs.txt"
    results = run(
        topology=motes,
        radius=6.5,
        engine="ray",
        runs=3,
        steps=30,
        only=list(REFERENCE),
        out=tmp_path,
    )
    medians = table(results)["median_error"]
    assert results.dataset.sizes["node"] == 54
    assert medians["centralized"] < medians["atc-gts"] < medians["rndex-gts"] < medians["isolated"]
    assert "links: 107" in (tmp_path / "report.html").read_text()
