"""Every filter, under every protocol and summary that the scenario accepts."""

import itertools

import numpy as np
import pytest
import xarray as xr
from support import SIMULATED, orthonormality_defect, run

import netfilter
from netfilter import catalog
from netfilter.scenario.loading import load_scenario
from netfilter.study.building.experiments import build_experiment

SETTINGS = {
    "real frames": ("five-node", {}),
    "complex frames": ("five-node", {"state.complex": True}),
    "arrays": ("complex-subspace", {}),
    "real arrays": ("complex-subspace", {"state.complex": False}),
    "geodesics": ("grassmann-geodesic", {}),
    "sources": ("doa-tracking", {}),
    "noisy frames": ("stiefel-ekf", {"state.complex": True}),
}


def accepted_algorithms(scenario, changes):
    accepted = {}
    for parts in itertools.product(
        catalog.built_in("protocol"),
        catalog.built_in("filter"),
        [None, *catalog.built_in("summary")],
    ):
        entry = dict(zip(["protocol", "filter", "summary"], parts, strict=True)) | {"particles": 12}
        entry |= {"walk_variance": 0.01} if parts[1] in ("euclid-pf", "ekf") else {}
        entry |= {"rounds": 2} if "consensus" in parts[0] else {}
        try:
            load_scenario(scenario, changes | {"algorithms": {"a": entry}})
        except netfilter.InputError:
            continue
        accepted["-".join(map(str, parts))] = entry
    return accepted


@pytest.mark.parametrize("setting", SETTINGS)
def test_they_all_go_on_through_loss_gaps_outliers_and_120_db(setting, tmp_path):
    scenario, changes = SETTINGS[setting]
    changes = changes | {"network.topology": "line:3", "network.loss": 0.2, "runs": 3, "steps": 7}
    changes |= {
        "sensors.snr_db": [0, 120, 10],
        "algorithms": accepted_algorithms(scenario, changes),
    }
    scenes = list(build_experiment(load_scenario(scenario, changes)).world.scenes(0, range(3)))
    arrays = {"truth": np.stack([scene.truth for scene in scenes], axis=1)}
    for name in ("observations", "regressors"):
        if getattr(scenes[0], name).size:
            arrays[name] = np.moveaxis([getattr(scene, name) for scene in scenes], 2, 0)
    arrays["observations"][0, 0] = arrays["observations"][:, 3, 1, 0, 0] = np.nan
    arrays["observations"][1, 2, :, 1, 1] = 1e6
    arrays["observations"][2, 2, 0, 1, 1] = 1e200
    np.savez(tmp_path / "rough.npz", **arrays)

    dataset = run(scenario, set=changes, data=tmp_path / "rough.npz").dataset
    assert dataset.sizes["algorithm"] >= 7
    assert np.isfinite(dataset["error"]).all()
    assert orthonormality_defect(dataset["estimate"].to_numpy()) < 1e-10


@pytest.mark.parametrize("name", SIMULATED)
def test_each_built_in_scenario_is_reproduced_by_its_stored_form(name, tmp_path):
    first = run(name, runs=2, steps=3)
    (tmp_path / "again.toml").write_text(first.dataset.attrs["scenario"], encoding="utf-8")
    again = netfilter.run(tmp_path / "again.toml", engine="local")
    xr.testing.assert_equal(again.dataset.drop_vars("seconds"), first.dataset.drop_vars("seconds"))


def test_complex_results_are_stored_whole(tmp_path):
    results = run("complex-subspace", runs=2, steps=3, out=tmp_path)
    xr.testing.assert_identical(netfilter.load(tmp_path).dataset, results.dataset)
    assert results.dataset["estimate"].dtype == np.complex128
