import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, run

import netfilter

QUICK = ("--engine", "local", "--runs", 3, "--steps", 4)


def test_a_sweep_is_one_run_for_each_combination(command, tmp_path):
    vary = ("--vary", "sensors.snr_db=0,[10, 20]", "--vary", "network.topology=line:2,ring:3")
    status, out, _ = command("sweep", "five-node", *QUICK, *vary, "--only", "atc-vmf", "--out", "s")
    table = pd.read_csv(tmp_path / "s" / "sweep.csv")
    assert status == 0
    assert "ring:3" in out
    assert table.iloc[:, :2].values.tolist() == [
        [s, t] for s in ("0", "[10, 20]") for t in ("line:2", "ring:3")
    ]
    last = run(runs=3, steps=4, only="atc-vmf", topology="ring:3", set={"sensors.snr_db": [10, 20]})
    assert table["mean_error"][3] == pytest.approx(last.summary["mean_error"][0], rel=1e-12)
    assert netfilter.load("s/point-4").scenario["sensors"]["snr_db"] == [10, 20]

    (tmp_path / "s" / "figures" / "sweep.png").unlink()
    assert command("report", "s")[1] == out
    assert (tmp_path / "s" / "figures" / "sweep.png").exists()
    assert command("sweep", "five-node", *QUICK, *vary, "--out", "s")[0] == 2


def test_a_sweep_over_all_algorithms_has_a_numeric_axis_bars_and_differences(command, tmp_path):
    options = "--vary", "algorithms.*.particles=50,10,20", "--only", "centralized,isolated,atc-vmf"
    status, out, _ = command(
        "sweep", "five-node", *QUICK, *options, "--against", "isolated", "--out", "s"
    )
    assert (status, "difference" in out) == (0, True)
    rows = pd.read_csv(tmp_path / "s" / "sweep.csv").set_index(["point", "algorithm"]).loc[2]
    point = netfilter.load("s/point-2")
    assert [entry["particles"] for entry in point.scenario["algorithms"].values()] == [10] * 3
    errors = point.dataset["error"][:, :, 2:].mean(["step", "node"]).to_pandas().T
    paired, row = stats.ttest_rel(errors["atc-vmf"], errors["isolated"]), rows.loc["atc-vmf"]
    assert row["against"] == "isolated"
    assert row["mean_error_gap"] == pytest.approx((errors["atc-vmf"] - errors["isolated"]).mean())
    ends = row["mean_error_gap_low"], row["mean_error_gap_high"]
    np.testing.assert_allclose(ends, paired.confidence_interval())  # three runs show no skew

    assert command("report", "s", "--unit", "db", "--label", "algorithms.*.particles=N")[0] == 0
    curves, gaps = (pd.read_csv(f"s/paper/{name}.csv") for name in ("sweep", "sweep-difference"))
    assert curves["x"].tolist() == [10, 20, 50] * 3
    assert ((curves["low"] < curves["y"]) & (curves["y"] < curves["high"])).all()
    ratio = row["mean_error"] / rows["mean_error"]["isolated"]
    gap = gaps.set_index(["series", "x"])["y"]["atc-vmf − isolated", 10]
    assert gap == pytest.approx(10 * np.log10(ratio))


def test_without_vary_the_scenarios_own_sweep_runs():
    table = netfilter.sweep("complex-subspace", runs=4, steps=2, only="svd", engine="local")
    energies = table.pivot(
        index="sensors.snr_db", columns="sensors.snapshots", values="fractional_energy"
    )
    assert energies.shape == (4, 3)
    assert energies[10].is_monotonic_increasing


def test_a_stored_sweep_of_complex_results_still_opens(command, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "sweep-format-1", tmp_path / "stored")
    assert command("report", folder)[0] == 0
    expected = pd.read_csv(folder / "sweep.csv")["fractional_energy"][0]
    assert netfilter.load(folder / "point-1").summary["fractional_energy"][0] == pytest.approx(
        expected
    )


def test_the_variance_sweep_draws_its_curves(tmp_path):
    vary = {"sensors.snr_db": (20, 3), "state.complex": [False, True]}
    netfilter.sweep("stiefel-ekf", vary, runs=2, steps=3, engine="local", out=tmp_path)
    assert "own variance" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "say what to --vary"),
        ("--vary motion.kappa", "KEY=V1,V2"),
        ("--vary motion.kappa=", "list of values"),
        ("--vary motion.kapa=1,2", "'kappa'"),
        ("--vary motion.kappa=1,-2", "-2"),
        ("--vary seed=1 --against central", "'centralized'"),
        ("--vary seed=1 --set sweep.plot=lost", "'lost_share'"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_point_runs(command, tmp_path, arguments, words):
    status, _, err = command("sweep", "five-node", *QUICK, *arguments.split())
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert words in err


def test_a_sweep_of_a_recording_without_a_truth_still_reports(command):
    world = netfilter.simulate("five-node", runs=1, steps=2)
    np.savez("log.npz", observations=world["observations"], regressors=world["regressors"])
    options = {"data": "log.npz", "only": "isolated,centralized", "engine": "local", "out": "s"}
    table = netfilter.sweep("five-node", {"motion.kappa": [10, 20]}, **options)
    assert table["mean_error_gap"].isna().all()
    assert command("report", "s")[0] == 0
    assert pd.read_csv("s/paper/sweep.csv").empty
