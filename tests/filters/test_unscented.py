"""The unscented filter, against the paper's dense formulas and the Kalman filter."""

import numpy as np
import pytest
from scipy import linalg
from support import decibels, run, sites, table

import netfilter
from netfilter.beliefs.laws import TangentGaussianBelief
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.kalman.unscented import UnscentedFilter
from netfilter.geometry.special_orthogonal import SpecialOrthogonal
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.likelihood import Measurements
from netfilter.models.model import Model
from netfilter.models.motion.vmf_walk import VmfWalk
from netfilter.models.sensors.pointwise import PointwiseSensors


@pytest.mark.parametrize("alpha", [1e-2, 0.5, 1.0])
@pytest.mark.parametrize("manifold", [Stiefel(3, 2), Stiefel(4, 1), SpecialOrthogonal(3)], ids=repr)
def test_a_step_is_that_of_the_papers_weights_and_gain(manifold, alpha, rng):
    d, walk, noise = manifold.dimension, VmfWalk(manifold, 200.0), 0.05
    sensors = PointwiseSensors(manifold, sites(2), [0, 0.5, 0.5], snr_db=decibels(noise))
    anchor, root = manifold.random_point(1, rng), 0.05 * rng.standard_normal((d, d))
    y, h = sensors.observe(
        manifold.retraction(anchor, 0.1 * manifold.random_tangent_vector(anchor, rng)), rng
    )
    belief = TangentGaussianBelief(TangentGaussian(manifold, anchor, root @ root.T))
    unscented = UnscentedFilter(Model(manifold, walk, sensors), alpha)
    found, _ = unscented.update(belief, Measurements.of_all(y, h), rng)

    def retracted(xi):
        return manifold.retraction(
            anchor[0], np.tensordot(xi, manifold.tangent_basis(anchor[0]), 1)
        )

    def seen(xi):
        x = h[:, 0] @ retracted(xi)
        return (0.5 * x + 0.5 * x**2).ravel()

    p, lam = root @ root.T + walk.covariance, (alpha**2 - 1) * d
    w, w_m = 1 / (2 * (d + lam)), lam / (d + lam)
    columns = linalg.cholesky((d + lam) * p, lower=True).T
    xis = np.concatenate([columns, -columns])
    ys, y_0 = np.array([seen(xi) for xi in xis]), seen(np.zeros(d))
    mean = w_m * y_0 + w * ys.sum(axis=0)
    p_yy = (w_m + 3 - alpha**2) * np.outer(y_0 - mean, y_0 - mean) + w * (ys - mean).T @ (ys - mean)
    p_yy += noise * np.eye(len(mean))
    gain = w * xis.T @ (ys - mean) @ np.linalg.inv(p_yy)
    np.testing.assert_allclose(found.estimate()[0], retracted(gain @ (y.ravel() - mean)), atol=1e-8)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(found.covariance()[0]),
        np.linalg.eigvalsh(p - gain @ p_yy @ gain.T),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "state",
    [{"shape": [3, 2]}, {"shape": [3, 3]}, {"shape": [3, 2], "complex": True}],
    ids=["frames", "rotations", "complex frames"],
)
def test_on_a_linear_sensor_it_reaches_the_bound_and_knows_its_error(state):
    """One sensor leaves the covariance far from round, so this shows that it is carried rightly."""
    changes = {
        "state": state,
        "motion.kappa": 3000,
        "sensors.polynomial": [0, 1],
        "sensors.snr_db": 20,
    }
    changes["algorithms"] = {"a": {"protocol": "isolated", "filter": "unscented"}}
    dataset = run(set=changes, topology="line:1", runs=300, steps=24).dataset.isel(
        step=slice(12, None)
    )
    assert float(dataset["run_nees"].mean()) == pytest.approx(1, abs=0.06)
    assert float(dataset["run_error"].mean() / dataset["bound"].mean()) == pytest.approx(
        1, abs=0.06
    )


def test_under_atc_it_keeps_its_track_on_five_node():
    changes = {"algorithms.atc-gts.filter": "unscented"}
    summary = table(run(only="atc-gts,atc-guided", set=changes, runs=40, steps=40))
    assert summary.loc["atc-gts", "lost_share"] < 0.01
    assert summary.loc["atc-gts", "median_error"] < 1.3 * summary.loc["atc-guided", "median_error"]


def test_it_searches_again_if_its_first_measurements_are_missing(tmp_path):
    changes = {"sensors.polynomial": [0, 1], "algorithms.centralized.filter": "unscented"}
    arrays = netfilter.simulate("five-node", runs=30, steps=5, set=changes)
    arrays["observations"][:, :3] = np.nan
    np.savez(tmp_path / "late.npz", **arrays)
    errors = run(only="centralized", set=changes, data=tmp_path / "late.npz").dataset["error"]
    assert errors.isel(step=3).max() < 0.2 < errors.isel(step=2).median()
