import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat
from support import run, simulated_arrays, table

from netfilter import InputError


@pytest.fixture
def arrays():
    return simulated_arrays(runs=3, steps=4)


def save(path, arrays):
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["world.npz", "world.mat"])
def test_a_recording_of_the_simulated_world_gives_the_same_results(tmp_path, arrays, name):
    recorded = run(data=save(tmp_path / name, arrays), runs=99, steps=99).dataset
    simulated = run(runs=3, steps=4).dataset
    xr.testing.assert_equal(recorded.drop_vars("seconds"), simulated.drop_vars("seconds"))


def test_estimates_do_not_depend_on_the_truth_and_need_none(tmp_path, arrays):
    with_truth = run(data=save(tmp_path / "a.npz", arrays))
    del arrays["truth"]
    without = run(data=save(tmp_path / "b.npz", arrays), out=tmp_path / "out")
    xr.testing.assert_equal(without.dataset["estimate"], with_truth.dataset["estimate"])
    assert without.summary[["mean_error", "median_error", "lost_share"]].isna().all(axis=None)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "only costs can be compared" in page
    assert "Disagreement between nodes" in page


def test_steps_with_an_unknown_truth_are_left_out_of_the_score(tmp_path, arrays):
    errors = run(data=save(tmp_path / "a.npz", arrays)).dataset["error"]
    arrays["truth"][:, 2, 0, 0] = np.nan
    results = run(data=save(tmp_path / "b.npz", arrays), out=tmp_path / "out")
    np.testing.assert_allclose(results.summary["mean_error"], errors[:, :, 3].mean(["run", "node"]))


def test_one_run_of_vectors_without_regressors_as_matlab_saves_it(tmp_path):
    changes = {"state.shape": [3, 1], "sensors.regressors": "identity"}
    arrays = simulated_arrays(runs=1, steps=4, **changes)
    squeezed = {name: arrays[name][0, ..., 0] for name in ("observations", "truth")}
    recorded = run(data=save(tmp_path / "a.mat", squeezed), set={"state.shape": [3, 1]})
    xr.testing.assert_equal(
        recorded.dataset["error"], run(runs=1, steps=4, set=changes).dataset["error"]
    )
    assert "H is the identity" in recorded.dataset.attrs["notes"]


def test_a_missing_measurement_is_not_sent(tmp_path, arrays):
    arrays["observations"][:, :, 0] = np.nan
    summary = table(run(data=save(tmp_path / "a.npz", arrays)))
    assert summary.loc["atc-vmf", "reals_per_node_step"] == pytest.approx(38.4 - 3 * 6 / 5)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda a: {"observation": a["observations"]}, "Should 'observation' be called that"),
        (lambda a: a | {"observations": a["observations"][:, :, :4]}, "nodes = 5, k = 3, m = 2"),
        (lambda a: a | {"regressors": a["regressors"][:, :3]}, "regressors: .*steps = 4"),
        (lambda a: a | {"truth": a["truth"][:2]}, "truth: has the shape"),
        (lambda a: a | {"truth": 2 * a["truth"]}, "not orthonormal"),
        (lambda a: a | {"observations": 1j * a["observations"]}, "real numbers"),
        (lambda a: a | {"observations": np.inf * a["observations"]}, "is infinite"),
        (lambda a: a | {"observations": a["observations"].astype(object)}, "cannot be read"),
    ],
)
def test_a_bad_recording_is_named_with_its_cause(tmp_path, arrays, spoil, cause):
    with pytest.raises(InputError, match=f"bad.npz: .*{cause}"):
        run(data=save(tmp_path / "bad.npz", spoil(arrays)))


@pytest.mark.parametrize("name", ["cut.npz", "cut.mat"])
def test_a_truncated_recording_is_refused(tmp_path, arrays, name):
    path = save(tmp_path / name, arrays)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="cannot be read"):
        run(data=path)
