"""Inertial logs, made here from a known motion."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from support import BIAS, RATE, make_log, run, table, write_mat73

import netfilter
from netfilter.readers.inertial.logs import read_imu
from netfilter.scenario.schema import Recording


def attitude(log, folder, **options):
    log.to_csv(folder / "log.csv", index=False)
    return run("imu-attitude", data=folder / "log.csv", **options)


def test_together_the_sensors_see_through_bias_shaking_and_a_magnet(tmp_path):
    log = make_log(magnet=25)
    results = attitude(log, tmp_path, out=tmp_path / "out")
    errors = table(results)["rmse_deg"]
    assert errors["atc"] < 1.5 < 30 < errors["isolated"]
    track = pd.read_csv(tmp_path / "out" / "track-atc.csv")
    found, truth = (
        Rotation.from_quat(t[["qw", "qx", "qy", "qz"]].to_numpy(copy=True), scalar_first=True)
        for t in (track, log)
    )
    angles = np.degrees((found * truth.inv()).magnitude())[log["movement"] == 1]
    np.testing.assert_allclose(track["time"], log["time"])
    assert np.sqrt(np.mean(angles**2)) == pytest.approx(errors["atc"], rel=1e-3)
    assert "root mean square error" in (tmp_path / "out" / "report.html").read_text()


def test_summaries_alone_join_what_two_nodes_see(tmp_path):
    changes = {"algorithms.atc.share_measurements": False}
    assert table(attitude(make_log(15), tmp_path, only="atc", set=changes))["rmse_deg"].item() < 2


def test_the_track_uses_neither_the_truth_nor_later_samples(tmp_path):
    log = make_log(6)
    whole = attitude(log, tmp_path, only="atc").dataset["quaternion"]
    blind = log.drop(columns=["qw", "qx", "qy", "qz"])
    blind.loc[250:, "mag_x"] += 5
    results = attitude(blind, tmp_path, only="atc")
    assert (results.dataset["quaternion"][:, :250] == whole[:, :250]).all()
    assert (results.dataset["quaternion"][:, -1] != whole[:, -1]).all()
    assert "rmse_deg" not in results.summary
    assert results.summary[["innovation_deg", "disagreement_deg"]].notna().all(axis=None)


def test_it_finds_itself_after_gaps_and_wild_samples(tmp_path):
    log = make_log().assign(movement=lambda each: (each["time"] > 24).astype(int))
    log.loc[log.index % 5 > 0, ["mag_x", "mag_y", "mag_z"]] = np.nan
    log.loc[300, "gyr_y"], log.loc[320, "acc_x"], log.loc[340, "mag_z"] = np.nan, 1e6, 1e200
    errors = table(attitude(log.drop(range(400, 520)), tmp_path, only="centralized"))["rmse_deg"]
    assert errors.item() < 3


def test_a_second_unit_at_an_angle_is_two_more_nodes(tmp_path):
    log, mounting = make_log(8), Rotation.from_euler("y", 70, degrees=True)
    for kind in ("gyr", "acc", "mag"):
        own = log[[f"{kind}_{axis}" for axis in "xyz"]].to_numpy(copy=True)
        log[[f"imu2_{kind}_{axis}" for axis in "xyz"]] = mounting.inv().apply(own)
    changes = {"recording.mountings.2": mounting.as_quat(scalar_first=True)}
    results = attitude(log, tmp_path, only="atc", topology="ring:4", set=changes)
    assert results.dataset["node"].values.tolist() == ["acc", "acc2", "mag", "mag2"]
    assert table(results)["rmse_deg"].item() < 1.5


def test_the_streaming_filter_finds_the_bias_and_knows_its_error():
    tracker, log = netfilter.AttitudeTracker(), make_log(10).to_numpy(copy=True)
    for row in log:
        tracker.update(1 / RATE, row[:3], row[3:6], row[6:9])
    error = (tracker.rotation * Rotation.from_quat(row[9:13], scalar_first=True).inv()).as_rotvec()
    np.testing.assert_allclose(tracker.bias, BIAS, atol=1e-3)
    assert error @ np.linalg.solve(tracker.covariance, error) < 12
    assert np.degrees(np.linalg.norm(error)) < 1.5


def in_other_units(log):
    scales = {name: 180 / np.pi if "gyr" in name else 1 / 9.81 for name in log.columns[:6]}
    return (log * pd.Series(scales).reindex(log.columns, fill_value=1)).assign(
        time=1000 * log["time"]
    )


def with_units_row(log):
    names, body = in_other_units(log).to_csv(index=False, sep=";", decimal=",").split("\n", 1)
    units = ";".join(["°/s"] * 3 + ["g"] * 3 + ["µT"] * 3 + ["-"] * 4 + ["ms", "-"])
    return f"Logger 7\nrate;50\n\n{names}\n{units}\n{body}".encode("cp1252")


def with_split_header(log):
    upper = "Gyroscope,,,Accelerometer,,,Magnetometer,,,Quaternion,,,,Time,Movement"
    return f"{upper}\nX,Y,Z,X,Y,Z,X,Y,Z,W,X,Y,Z,,\n{log.to_csv(index=False, header=False)}".encode()


def with_dates(log):
    dates = pd.Timestamp("2026-03-01 23:59:59") + pd.to_timedelta(log["time"], "s")
    return log.assign(time=dates).to_csv(index=False, sep="\t").encode("utf-16")


BY_NUMBER = {"gyr": [1, 2, 3], "acc": [4, 5, 6], "mag": [7, 8, 9], "quat": [10, 11, 12, 13]}


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (with_units_row, {}),
        (with_split_header, {}),
        (with_dates, {}),
        (lambda log: ("# " + log.to_csv(index=False, sep=" ")).encode(), {}),
        (lambda log: log.iloc[:, ::-1].to_csv().encode("utf-8-sig"), {}),
        (
            lambda log: in_other_units(log).to_csv(index=False, header=False).encode(),
            {"columns": BY_NUMBER, "rate": RATE, "units": {"gyr": "deg/s"}},
        ),
    ],
)
def test_logs_as_people_save_them_read_like_broads_layout(tmp_path, write, options):
    log = make_log(6)
    arrays = {f"imu_{kind}": log.filter(like=kind).to_numpy() for kind in ("gyr", "acc", "mag")}
    write_mat73(
        tmp_path / "log.mat", **arrays, opt_quat=log.iloc[:, 9:13].to_numpy(), sampling_rate=RATE
    )
    (tmp_path / "log.txt").write_bytes(write(log))
    expected = read_imu(tmp_path / "log.mat", Recording(), 0.07)[0]
    found = read_imu(tmp_path / "log.txt", Recording(**options), 0.07)[0]
    for name in ("observations", "inputs", "truth"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda log: log.drop(columns="acc_z"), "acc needs 3 columns"),
        (lambda log: log.iloc[:, 3:], "has no gyroscope"),
        (lambda log: log.drop(columns="time"), "recording.rate"),
        (lambda log: log.iloc[[0, 1, 3, 2]], "row 5: the time"),
        (lambda log: log.assign(mag_y=["oops", *log["mag_y"][1:]]), "row 2, column mag_y: 'oops'"),
        (lambda log: log.assign(gyr_x=50.0), "too fast for rad/s"),
        (lambda log: log.assign(acc_x=900.0, acc_y=16000.0), "not gravity"),
    ],
)
def test_a_bad_log_is_named_with_its_cause(tmp_path, spoil, cause):
    with pytest.raises(netfilter.InputError, match=rf"log\.csv: .*{cause}"):
        attitude(spoil(make_log(6)), tmp_path)


def test_the_fast_broad_trial_beats_vqf(public_data):
    trial = public_data / "imu" / "07_undisturbed_fast_rotation_B.mat"
    assert table(run("imu-attitude", data=trial, only="centralized"))["rmse_deg"].item() < 1.75
