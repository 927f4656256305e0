import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import orthonormality_defect, run, table

from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.stiefel import Stiefel
from netfilter.network.codecs import BlockFloat, pack, unpack
from netfilter.summaries.packing import packed
from netfilter.summaries.tangent_gaussian import TangentGaussianSummary

every_manifold = pytest.mark.parametrize(
    "manifold",
    [
        family(*shape, field)
        for family in (Stiefel, Grassmann)
        for shape in [(2, 1), (3, 2), (5, 3)]
        for field in (False, True)
    ],
    ids=repr,
)


def awkward_points(manifold, rng):
    axes = manifold.origin
    return np.concatenate([[axes, -axes, axes[::-1]], manifold.random_point(60, rng)])


@given(st.integers(2, 32), st.integers(1, 20), st.integers(0, 99))
def test_bits_are_packed_without_waste_or_loss(bits, count, seed):
    codes = np.random.default_rng(seed).integers(0, 2**bits, (3, count))
    payload = pack(codes, bits)
    assert payload.shape == (3, -(-bits * count // 8))
    np.testing.assert_array_equal(unpack(payload, bits, count), codes)


@given(st.integers(2, 32), st.integers(-8, 8), st.integers(0, 99))
def test_block_floats_round_to_their_step_and_keep_nan(bits, exponent, seed):
    reals = 10.0**exponent * np.random.default_rng(seed).standard_normal((4, 6))
    reals[0, 1], reals[1] = np.nan, 0
    codec = BlockFloat(6, bits)
    decoded = codec.decode(codec.encode(reals))
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(reals))
    half_step = 0.6 * np.nanmax(np.abs(reals), axis=1) / (2 ** (bits - 1) - 1)
    assert (np.nanmax(np.abs(decoded - reals), axis=1) <= half_step).all()


@every_manifold
def test_minimal_coordinates_cover_the_manifold(manifold, rng):
    points = awkward_points(manifold, rng)
    coordinates = manifold.minimal_coordinates(points, lambda x: x)
    assert coordinates.shape == (len(points), manifold.dimension)
    assert np.abs(coordinates).max() <= np.pi + 1e-12
    assert (
        manifold.squared_chord(points, manifold.from_minimal_coordinates(coordinates)).max() < 1e-24
    )


@every_manifold
@pytest.mark.parametrize("bits", [2, 12, 32])
def test_a_compact_gaussian_keeps_its_covariance_wherever_charts_flip(manifold, rng, bits):
    points, size = awkward_points(manifold, rng), manifold.dimension
    roots = 0.05 * rng.standard_normal((len(points), size, 2 * size)) / size**0.5
    summary = TangentGaussianSummary(manifold)
    codec, reals = (
        summary.codec(bits),
        packed(points, roots @ roots.swapaxes(1, 2)),
    )
    payload = codec.encode(reals)
    sent, got = (summary.belief(each).law for each in (reals, codec.decode(payload)))
    assert payload.shape[1] == -(-bits * size * (size + 3) // 16)
    assert orthonormality_defect(got.anchor) < 1e-12
    assert np.linalg.eigvalsh(got.covariance).min() > 0
    if bits > 2:
        assert manifold.squared_chord(got.anchor, points).max() < size * (2 * np.pi / 2**bits) ** 2
        jacobian = sent.chart.jacobian(got.chart)
        back = jacobian @ got.covariance @ jacobian.swapaxes(1, 2)
        np.testing.assert_allclose(back, sent.covariance, atol=0.5 / 2**bits + 1e-9)


LADDER = ["atc-lean", "atc-triggered", "atc-summaries", "atc-sparse"]


@pytest.fixture(scope="module")
def frontier():
    return table(
        run(
            "bandwidth",
            only=["centralized", *LADDER],
            runs=60,
            steps=40,
            set={"output.diagnostics": False},
        )
    )


def test_the_lean_configuration_is_near_centralized_fusion_on_under_sixty_bytes(frontier):
    lean = frontier.loc["atc-lean"]
    assert lean["bytes_per_node_step"] == pytest.approx(3.2 * ((1 + 1 + 5) + (1 + 9)))
    assert lean["mean_error"] < 1.08 * frontier.loc["centralized", "mean_error"]


def test_triggers_and_summaries_alone_trade_error_for_bytes(frontier):
    ladder = frontier.loc[LADDER]
    assert ladder["bytes_per_node_step"].is_monotonic_decreasing
    assert ladder["mean_error"].is_monotonic_increasing
    assert ladder.loc["atc-summaries", "bytes_per_node_step"] == 3.2 * 10


def test_the_receiver_really_works_from_the_rounded_numbers():
    def error(bits):
        changes = {"algorithms.centralized.measurement_bits": bits}
        return table(run("bandwidth", only="centralized", set=changes, runs=10, steps=10))[
            "mean_error"
        ].item()

    assert error(2) > 1.5 * error(16)
