"""The laws as someone uses them who wants nothing else of netfilter."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from support import assert_mean

import netfilter

FRAME = netfilter.Stiefel(3, 2).random_point(random_state=1)
SPREAD = np.array([[0.05, 0.01, 0], [0.01, 0.03, 0], [0, 0, 0.04]])


def tangent_gaussian(manifold):
    size = manifold.dimension
    return netfilter.TangentGaussian(manifold, manifold.random_point(None, 1), SPREAD[:size, :size])


LAWS = {
    "vmf": lambda: (netfilter.Stiefel(3, 2), netfilter.VonMisesFisher(FRAME * [6, 2])),
    "complex vmf": lambda: (netfilter.Stiefel(3, 2, True), netfilter.VonMisesFisher(2j * FRAME)),
    "fisher-bingham": lambda: (
        netfilter.Stiefel(3, 2),
        netfilter.FisherBingham(2 * FRAME, -np.diag([3.0, 0, 1, 0, 0, 2])),
    ),
    "tangent, attitudes": lambda: (m := netfilter.Stiefel(3, 2), tangent_gaussian(m)),
    "tangent, subspaces": lambda: (m := netfilter.Grassmann(3, 1), tangent_gaussian(m)),
    "tangent, complex": lambda: (m := netfilter.Grassmann(2, 1, True), tangent_gaussian(m)),
}
every_law = pytest.mark.parametrize("name", LAWS)


@every_law
def test_the_density_has_mass_one_and_describes_the_draws(name, rng):
    manifold, law = LAWS[name]()
    uniform = manifold.random_point(200_000, rng)
    densities = law.pdf(uniform)
    assert_mean(densities, 1, slack=0.005)
    draws = law.rvs(4000, random_state=1)
    expected = np.average(manifold.embed(uniform), axis=0, weights=densities)
    assert_mean(manifold.embed(draws), expected, slack=0.015)


@every_law
def test_sizes_and_seeds_are_as_in_scipy(name):
    manifold, law = LAWS[name]()
    for size, leading in [(None, ()), (0, (0,)), (3, (3,)), ((2, 4), (2, 4))]:
        draws = law.rvs(size, random_state=1)
        assert draws.shape == (*leading, *manifold.shape)
        assert size == 0 or np.shape(law.logpdf(draws)) == leading
    np.testing.assert_array_equal(law.rvs(3, 1), law.rvs(3, np.random.default_rng(1)))
    assert (law.rvs(3) != law.rvs(3)).all()


@pytest.mark.parametrize(
    "random_state", [np.random.RandomState(1), np.random.Generator(np.random.MT19937(1))]
)
def test_a_generator_of_32_bits_gives_the_right_law_from_the_first_draw(random_state):
    law = netfilter.VonMisesFisher(30 * FRAME)
    assert_mean(np.array([law.rvs(None, random_state) for _ in range(400)]), law.mean())


def test_the_vmf_law_on_the_sphere_is_scipys(rng):
    mode = netfilter.Stiefel(4, 1).random_point(None, rng)
    ours, theirs = netfilter.VonMisesFisher(7 * mode), stats.vonmises_fisher(mode[:, 0], 7)
    points, log_area = ours.rvs(500, rng), np.log(2 * np.pi**2)
    np.testing.assert_allclose(ours.logpdf(points), theirs.logpdf(points[..., 0]) + log_area)
    assert ours.entropy() == pytest.approx(theirs.entropy() - log_area)
    direction, kappa = stats.vonmises_fisher.fit(points[..., 0])
    fitted = netfilter.VonMisesFisher.fit(points).parameter[:, 0]
    np.testing.assert_allclose(fitted, kappa * direction, rtol=1e-3)


def test_an_array_of_laws_is_each_law_alone(rng):
    manifold = netfilter.Stiefel(3, 2)
    anchors = manifold.random_point((2, 3), rng)
    for make in (
        lambda at: netfilter.VonMisesFisher(200 * at),
        lambda at: netfilter.TangentGaussian(manifold, at, SPREAD / 10),
        lambda at: netfilter.FisherBingham(200 * at, np.zeros((*at.shape[:-2], 6, 6))),
    ):
        draws = make(anchors).rvs(5, rng)
        assert manifold.dist(anchors, draws).max() < 0.5
        np.testing.assert_allclose(
            make(anchors).logpdf(draws)[:, 1, 2], make(anchors[1, 2]).logpdf(draws[:, 1, 2])
        )


def test_a_tangent_gaussian_is_fitted_along_the_tangent_basis(rng):
    manifold = netfilter.Stiefel(3, 2)
    vectors = rng.normal(0, [0.01, 0.02, 0.04], (20_000, 3))
    law = netfilter.TangentGaussian.fit(
        manifold, Rotation.from_rotvec(vectors).as_matrix()[..., :2]
    )
    about_z = np.array([[0, -1], [1, 0], [0, 0]])
    along = manifold.inner_product(law.anchor, manifold.tangent_basis(law.anchor), about_z)
    assert along @ law.covariance @ along == pytest.approx(0.04**2, rel=0.03)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda: netfilter.VonMisesFisher([0, 0, 1]), "one column"),
        (lambda: netfilter.VonMisesFisher(FRAME).logpdf(2 * FRAME), "not orthonormal"),
        (lambda: netfilter.VonMisesFisher(FRAME).logpdf(FRAME.T), r"\(..., 3, 2\)"),
        (lambda: netfilter.VonMisesFisher(FRAME).rvs(-1), "size"),
        (lambda: netfilter.VonMisesFisher(FRAME).rvs(1, "seed"), "random_state"),
        (lambda: netfilter.VonMisesFisher.fit([FRAME, FRAME], [1, -1]), "not negative"),
        (lambda: netfilter.FisherBingham(FRAME, np.eye(3)), r"\(6, 6\)"),
        (lambda: netfilter.TangentGaussian(netfilter.Stiefel(3, 2), FRAME, np.eye(6)), "3, 3"),
        (
            lambda: netfilter.TangentGaussian(netfilter.Stiefel(3, 2), FRAME, -SPREAD).rvs(),
            "positive semidefinite",
        ),
        (lambda: netfilter.Stiefel(3, 2).log(FRAME, 1j * FRAME), "real numbers"),
        (lambda: netfilter.Stiefel(3, 2).exp(FRAME, np.nan * FRAME), "tangent: holds NaN"),
        (lambda: netfilter.Stiefel(3, 2).mean(FRAME), "count"),
        (lambda: netfilter.Grassmann(3.5, 2), "whole numbers"),
    ],
)
def test_misuse_is_named(misuse, words):
    with pytest.raises(netfilter.InputError, match=words):
        misuse()
