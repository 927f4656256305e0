"""The bootstrap filter's step as one kernel, against its two halves, which serve any model."""

import numpy as np
import pytest
from support import pointwise_sensors

from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.distributions.streams import Streams
from netfilter.filters.particle.bootstrap import BootstrapFilter
from netfilter.filters.particle.compiled_step import has_compiled_step
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.likelihood import Measurements
from netfilter.models.model import Model
from netfilter.models.motion.vmf_walk import VmfWalk

ATTITUDES, RUNS = Stiefel(3, 2), 6
NOISES = [MatrixNormal(np.diag([0.1, 0.2, v]), np.diag([1.0, 4.0])) for v in (0.3, 0.01, 2.0)]


def model_of(kappa=50.0, polynomial=(0, 0.5, 0.5), noises=NOISES, manifold=ATTITUDES):
    sensors = pointwise_sensors(manifold, polynomial, noises)
    return Model(manifold, VmfWalk(manifold, kappa), sensors)


@pytest.mark.parametrize("particles", [1, 7, 200, 777])
@pytest.mark.parametrize(("kappa", "polynomial"), [(50.0, (0, 0.5, 0.5)), (3.0, (0.2, 1))])
def test_it_gives_the_belief_of_a_prediction_and_a_correction(particles, kappa, polynomial, rng):
    model = model_of(kappa, polynomial)
    assert has_compiled_step(model)
    bootstrap, truth = BootstrapFilter(model, particles), ATTITUDES.random_point(RUNS, rng)
    fused, halved = (Streams(np.arange(RUNS, dtype=np.uint64)) for _ in range(2))
    belief = bootstrap.prior(RUNS)
    for _ in range(4):
        values, regressors = model.sensors.observe(truth, rng)
        values[0, 1], values[1, 2, 0, 1], values[:, 3], values[2, 4, 1] = (
            np.nan,
            np.inf,
            np.nan,
            1e200,
        )
        heard = Measurements.of_all(values, regressors)
        expected, _ = bootstrap.correct(bootstrap.predict(belief, halved), heard, halved)
        belief, _ = bootstrap.update(belief, heard, fused)
        np.testing.assert_allclose(belief.points, expected.points, atol=1e-13)
        np.testing.assert_allclose(belief.weights, expected.weights, atol=1e-11)
        np.testing.assert_array_equal(fused.counters, halved.counters)


def test_other_models_take_the_general_path():
    correlated = [MatrixNormal(np.eye(3) + 0.2, np.eye(2))]
    complex_frames = Stiefel(3, 2, complex=True)
    others = model_of(kappa=1.0), model_of(noises=correlated), model_of(manifold=complex_frames)
    assert not any(map(has_compiled_step, others))
