import numpy as np
import pytest
from support import decibels, from_one_sensor, run, sites, table

from netfilter.filters.kalman.stiefel_ekf import StiefelEkf, uniform_variance
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.model import Model
from netfilter.models.motion.rotation import RotatingMotion
from netfilter.models.sensors.noisy_points import ProjectedSensors


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((2, 1), np.pi**2 / 3),
        ((3, 1), (np.pi**2 - 4) / 4),
        ((4, 1), 0.929956),
        ((3, 2), (np.pi**2 / 3 + 2) / 3),
    ],
)
def test_the_variance_of_the_uniform_law(rng, shape, expected):
    manifold = Stiefel(*shape)
    assert uniform_variance(manifold) == pytest.approx(expected, abs=1e-6)
    sampled = manifold.squared_distance(manifold.origin, manifold.random_point(20_000, rng)).mean()
    assert sampled / manifold.dimension == pytest.approx(expected, rel=0.02)


def test_on_the_circle_it_is_the_scalar_recursion(rng):
    circle, ceiling = Stiefel(2, 1), np.pi**2 / 3
    ekf = StiefelEkf(
        Model(
            circle,
            RotatingMotion(circle, 0.2, 0.1, 0.5),
            ProjectedSensors(circle, sites(), decibels(0.3)),
        )
    )
    belief, angle, s = ekf.prior(1), 0.0, 0.5
    for seen in 0.2 * np.arange(1, 9) + 0.4 * rng.standard_normal(8):
        z = np.array([[[np.cos(seen)], [np.sin(seen)]]])
        belief, _ = ekf.update(belief, from_one_sensor(z), rng)
        angle, s = angle + 0.2, s + 0.01
        gain = s / (s + 0.3)
        angle, p = angle + gain * (seen - angle), (1 - gain) * s * ceiling / (ceiling + s)
        s = p * ceiling / (ceiling - p)
        np.testing.assert_allclose(belief.estimate().ravel(), [np.cos(angle), np.sin(angle)])
        assert belief.covariance().item() == pytest.approx(p)


@pytest.mark.parametrize("field", [False, True])
@pytest.mark.parametrize(
    "motion", [{}, {"motion.rate": 0.3, "motion.diffusion": 0.02}], ids=["constant", "rotating"]
)
def test_with_small_noise_the_error_is_near_the_filters_own_variance(field, motion):
    changes = {
        "state.complex": field,
        "state.shape": [6, 2],
        "motion.start_variance": 0.003,
    } | motion
    (row,) = table(run("stiefel-ekf", set=changes, runs=30, steps=30)).itertuples()
    assert row.error_per_dimension == pytest.approx(row.own_variance, rel=0.25)


@pytest.mark.parametrize("diffusion", [0.0, 0.03])
def test_on_a_sphere_its_variance_is_its_mean_squared_error_at_every_step(diffusion):
    """There all directions are alike, so that one variance can be exact."""
    changes = {"state.shape": [5, 1], "motion.start_variance": 0.004, "motion.rate": 0.2}
    dataset = run(
        "stiefel-ekf", set=changes | {"motion.diffusion": diffusion}, runs=2000, steps=12
    ).dataset
    by_step = dataset.isel(algorithm=0).mean("run")
    np.testing.assert_allclose(
        by_step["run_error_per_dimension"], by_step["run_own_variance"], rtol=0.07
    )


def test_with_large_noise_the_error_exceeds_its_variance_as_the_paper_says():
    (row,) = table(run("stiefel-ekf", set={"sensors.snr_db": 3}, runs=200, steps=40)).itertuples()
    assert 1.3 < row.error_per_dimension / row.own_variance < 2.5


def test_five_nodes_under_atc_do_better_than_one():
    algorithms = {
        "alone": {"protocol": "isolated", "filter": "stiefel-ekf"},
        "atc": {"protocol": "atc", "filter": "stiefel-ekf", "summary": "tangent-gaussian"},
    }
    results = run(
        "stiefel-ekf", topology="five-node", set={"algorithms": algorithms}, runs=12, steps=10
    )
    assert table(results)["mean_error"]["atc"] < 0.3 * table(results)["mean_error"]["alone"]
