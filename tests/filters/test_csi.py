import numpy as np
import pytest
from support import assert_same_numbers, run, table

import netfilter


@pytest.fixture
def channel(rng):
    delays = np.array([0.1, 0.4]) + 0.002 * np.arange(48)[:, None]
    paths = np.exp(-2j * np.pi * np.arange(6)[:, None] * delays[:, None])
    return (paths @ rng.normal(size=(48, 2, 6)) + rng.normal(0, 0.2, (48, 6, 6))).reshape(
        48, 6, 3, 2
    )


def traced(channel, folder, **options):
    np.savez(folder / "trace.npz", H=channel)
    return run("csi-subspace", data=folder / "trace.npz", **options)


@pytest.mark.parametrize("antennas", ["nodes", "array"])
def test_the_score_is_the_next_packets_energy_in_a_windows_singular_vectors(
    channel, tmp_path, antennas
):
    changes = {"sensors.antennas": antennas, "algorithms.svd-window.window": 5}
    score = table(traced(channel, tmp_path, only="svd-window", set=changes))["next_energy"].item()
    packets = channel if antennas == "nodes" else channel.swapaxes(1, 2)
    packets = [p.reshape(len(p), -1) / np.linalg.norm(p) for p in packets]
    frames = [np.linalg.svd(np.hstack(packets[n - 5 : n]))[0][:, :2] for n in range(24, 48)]
    shares = [
        np.linalg.norm(u.conj().T @ y) ** 2 for u, y in zip(frames, packets[24:], strict=True)
    ]
    assert score == pytest.approx(np.mean(shares), rel=1e-10)


def test_tuning_sees_only_the_first_half_and_its_result_is_stored(channel, tmp_path):
    first = traced(channel, tmp_path, out=tmp_path / "out")
    scores = table(first)["next_energy"]
    assert 2 < first.scenario["algorithms"]["svd-window"]["window"] < 20
    assert min(scores[["atc", "past", "svd-window"]]) > max(scores["isolated"], 0.96)
    assert_same_numbers(netfilter.run(tmp_path / "out" / "scenario.toml", engine="local"), first)
    channel[24:] = channel[24]
    channel[30, :, 1] = np.nan
    second = traced(channel, tmp_path)
    assert all(second.scenario[key] == first.scenario[key] for key in ("motion", "algorithms"))
    assert second.summary["next_energy"].notna().all()


def test_the_bingham_filter_matches_the_guided_one_where_both_can_run():
    algorithms = {name: {"protocol": "isolated", "filter": name} for name in ("guided", "bingham")}
    changes = {"algorithms": algorithms, "sensors.waveform_memory": 0, "sensors.snr_db": 10}
    changes |= {"sensors.waveform_innovation": 1, "state.shape": [4, 1], "motion.kappa": 500}
    results = run("complex-subspace", set=changes, runs=60, steps=16)
    errors = table(results)["mean_error"]
    assert errors["bingham"] == pytest.approx(errors["guided"], rel=0.05)
    assert float(results.dataset["run_nees"][1, :, 8:].mean()) == pytest.approx(1, abs=0.15)


def test_a_trace_is_needed_and_checked(channel, tmp_path):
    with pytest.raises(netfilter.InputError, match="give one with --data"):
        run("csi-subspace")
    with pytest.raises(netfilter.InputError, match="packet, subcarrier, rx, tx"):
        traced(channel.ravel(), tmp_path)
    with pytest.raises(netfilter.InputError, match="the recording has 3: rx1, rx2, rx3"):
        traced(channel, tmp_path, topology="ring:4")


def test_a_blank_subcarrier_is_left_out(channel, tmp_path):
    expected = traced(np.delete(channel, 2, axis=1), tmp_path, only="svd-window")
    channel[:, 2] = np.nan
    found = traced(channel, tmp_path, only="svd-window")
    np.testing.assert_allclose(found.summary["next_energy"], expected.summary["next_energy"])


def test_subcarriers_on_the_last_axis_are_noted(rng, tmp_path):
    with pytest.warns(UserWarning, match="another order"):
        results = traced(rng.normal(size=(10, 3, 2, 30)) + 0j, tmp_path, only="svd-window")
    assert "order" in results.dataset.attrs["notes"]
