"""Inertial logs as devices and apps export them, and logs that contradict physics."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from dialects import styles
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import RATE, make_log, run, table

import netfilter
from netfilter.errors import Doubt
from netfilter.readers.inertial.logs import read_imu
from netfilter.scenario.schema import Recording

LOG = make_log(14).drop(columns="movement")
GYR, ACC, MAG = ([f"{kind}_{axis}" for axis in "xyz"] for kind in ("gyr", "acc", "mag"))
QUAT, TIME = ["qw", "qx", "qy", "qz"], LOG["time"].to_numpy()
TRUTH = Rotation.from_quat(LOG[QUAT].to_numpy(copy=True), scalar_first=True)
IN_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * TRUTH
NANOSECONDS = 1_700_000_000 * 10**9 + np.round(1e9 * TIME).astype(int)


def read(tmp_path, log, **options):
    log.to_csv(tmp_path / "log.csv", index=False)
    return read_imu(tmp_path / "log.csv", Recording(**options), 0.07)


def assert_same(found, expected, tolerance=1e-5):
    assert found[1] == expected[1]
    assert not [note for note in found[2] if isinstance(note, Doubt)]
    for name in ("observations", "inputs", "truth"):
        np.testing.assert_allclose(
            getattr(found[0], name), getattr(expected[0], name), atol=tolerance
        )


def named(form, values, axes="xyz"):
    return dict(zip(map(form.format, axes), np.asarray(values).T, strict=True))


def ros():
    imu = {
        "%time": NANOSECONDS + np.arange(len(TIME)) % 7 * 10**6,
        "field.header.stamp": NANOSECONDS,
    }
    imu |= {"field.header.frame_id": "imu"} | named("field.orientation.{}", TRUTH.as_quat(), "xyzw")
    imu |= named("field.angular_velocity.{}", LOG[GYR])
    imu |= named("field.angular_velocity_covariance{}", LOG[MAG], "012")
    imu |= named("field.linear_acceleration.{}", LOG[ACC])
    stamps = {"header.stamp.sec": NANOSECONDS // 10**9, "header.stamp.nanosec": NANOSECONDS % 10**9}
    return {"imu.csv": imu, "mag.csv": stamps | named("magnetic_field.{}", LOG[MAG])}


def euroc():
    imu = named("w_RS_S_{} [rad s^-1]", LOG[GYR]) | named("a_RS_S_{} [m s^-2]", LOG[ACC])
    truth = named(" q_RS_{} []", LOG[QUAT], "wxyz") | named(" b_w_RS_S_{} [rad s^-1]", LOG[MAG])
    files = {"imu0": imu, "state_groundtruth_estimate0": truth, "cam0": {"filename": "a.png"}}
    files["vicon0"] = named("q_RS_{} []", IN_NED.as_quat(), "wxyz")
    files["mag0"] = named("mag_{}", LOG[MAG])
    return {f"mav0/{n}/data.csv": {"#timestamp [ns]": NANOSECONDS} | c for n, c in files.items()}


def px4():
    topics = {
        "sensor_combined": named("gyro_rad[{}]", LOG[GYR], "012")
        | {"accelerometer_timestamp_relative": 0}
        | named("accelerometer_m_s2[{}]", LOG[ACC], "012"),
        "sensor_gyro": named("{}", LOG[GYR] + 1),
        "vehicle_magnetometer": named("magnetometer_ga[{}]", LOG[MAG], "012"),
        "vehicle_attitude": named("q[{}]", IN_NED.as_quat(scalar_first=True), "0123"),
        "vehicle_attitude_setpoint": named("q[{}]", LOG[QUAT], "0123"),
        "vehicle_local_position": named("a{}", LOG[GYR]) | named("{}", LOG[ACC]),
    }
    stamps = {"timestamp": np.round(1e6 * TIME).astype(int) + 93_000_000}
    return {f"log_{name}_0.csv": stamps | columns for name, columns in topics.items()}


def xsens(has_times):
    columns = {"PacketCounter": (np.arange(len(TIME)) + 65_400) % 2**16}
    ticks = (np.round(1e4 * TIME).astype(int) + 2**32 - 9000) % 2**32
    columns |= {"SampleTimeFine": ticks if has_times else None} | named(
        "FreeAcc_{}", LOG[GYR], "XYZ"
    )
    for kind, own in (("Acc", ACC), ("Gyr", GYR), ("Mag", MAG)):
        columns |= named(kind + "_{}", LOG[own], "XYZ")
    rows = pd.DataFrame(columns | named("Quat_q{}", LOG[QUAT], "0123")).to_csv(
        sep="\t", index=False
    )
    return {"MT_1.txt": f"// Start Time: Unknown\n// Update Rate: {RATE}.0Hz\n{rows}"}


def sensor_logger():
    gravity = TRUTH.inv().apply([0, 0, 9.81])
    series = {"Accelerometer": LOG[ACC] - gravity, "Gravity": gravity, "Gyroscope": LOG[GYR]}
    series |= {"Magnetometer": LOG[MAG], "MagnetometerUncalibrated": LOG[MAG] + 90}
    clock = {"time": NANOSECONDS, "seconds_elapsed": TIME}
    files = {f"{n}.csv": clock | named("{}", np.fliplr(v), "zyx") for n, v in series.items()}
    return files | {
        "Orientation.csv": clock | dict(LOG[QUAT]),
        "Annotation.csv": "",
        "Metadata.csv": "version\n3\n",
    }


def phyphox():
    series = {
        "Accelerometer": named("Acceleration {} (m/s^2)", LOG[ACC]),
        "Linear Accelerometer": named("Linear Acceleration {} (m/s^2)", LOG[GYR]),
        "Gyroscope": named("Gyroscope {} (rad/s)", LOG[GYR]),
        "Magnetometer": named("Magnetic field {} (µT)", LOG[MAG]),
        "Attitude": named("Quaternion {}", LOG[QUAT], "wxyz"),
    }
    return {f"{name}.csv": {"Time (s)": TIME} | columns for name, columns in series.items()}


def physics_toolbox():
    columns = named("gF{}", LOG[ACC] / 9.81) | named("a{}", LOG[GYR]) | named("w{}", LOG[GYR])
    return {"all.csv": {"time": TIME} | columns | named("B{}", LOG[MAG]) | dict(LOG[QUAT])}


def exported(files, folder):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        path.write_text(text, encoding="utf-8")
    return folder if len(files) > 1 else path


@pytest.mark.parametrize(
    "files",
    [
        ros(),
        euroc(),
        px4(),
        xsens(True),
        xsens(False),
        sensor_logger(),
        phyphox(),
        physics_toolbox(),
    ],
    ids=["ros", "euroc", "px4", "xsens", "xsens-counted", "sensor-logger", "phyphox", "toolbox"],
)
def test_an_export_reads_like_the_plain_log(tmp_path, files):
    path, expected = exported(files, tmp_path / "export"), read(tmp_path, LOG)
    assert_same(read_imu(path, Recording(), 0.07), expected, 1e-3)
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path / "export")
    assert_same(read_imu(type(path)(archive), Recording(), 0.07), expected, 1e-3)


def test_files_at_their_own_rates_are_merged_and_the_run_can_be_repeated(
    command, tmp_path, no_charts
):
    parts = {"g.csv": LOG[["time", *GYR]], "a.csv": LOG[["time", *ACC, *QUAT]][3::2]}
    exported(parts | {"m.csv": LOG[["time", *MAG]][1::5]}, tmp_path)
    files = [f"--data={name}.csv" for name in "agm"]
    assert (
        command("run", "imu-attitude", *files, "--only=atc", "--engine=local", "--out=out")[0] == 0
    )
    error = table(netfilter.load("out"))["rmse_deg"].item()
    assert error < 2
    assert table(run("out/scenario.toml"))["rmse_deg"].item() == error
    assert table(run("imu-attitude", data=tmp_path, only="atc"))["rmse_deg"].item() == error
    exported({"m.csv": LOG[["time", *MAG]].assign(time=TIME + 500)}, tmp_path)
    assert "need one clock" in command("inspect", ".")[2]


def changed(columns, values, log=LOG):
    return log.assign(**dict(zip(columns, np.asarray(values).T, strict=True)))


LAST = LOG.rename(columns={"qx": "q1", "qy": "q2", "qz": "q3", "qw": "q4"})
IN_ROS_ORDER = [f"o.{axis}" for axis in "xyzw"]


@pytest.mark.parametrize(
    ("log", "options", "note"),
    [
        (LOG, {}, "took gyr to be in rad/s; to override, set recording.units.gyr"),
        (LOG.assign(time=np.floor(TIME) + 1.7e9), {}, "spread the samples"),
        (changed(GYR, np.degrees(LOG[GYR])), {}, "in deg/s, going by how the other sensors turn"),
        (LAST, {}, "order to be xyzw"),
        (changed(QUAT, TRUTH.inv().as_quat(scalar_first=True)), {}, "inverse to be true"),
        (changed(IN_ROS_ORDER, TRUTH.as_quat(), LOG.drop(columns=QUAT)), {"columns": {"quat": IN_ROS_ORDER}}, ""),
        (changed(ACC, LOG[ACC] / -9.81), {"axes": {"acc": "-x,-y,-z"}}, "to be in g"),
        (changed(MAG, LOG[MAG].to_numpy()[:, [1, 2, 0]]), {"axes": {"mag": "z, x, y"}}, ""),
    ],
)  # fmt: skip
def test_physics_or_a_key_settles_a_convention(tmp_path, log, options, note):
    found = read(tmp_path, log, **options)
    assert_same(found, read(tmp_path, LOG))
    assert note in " ".join(found[2])


def test_slow_degrees_are_found_without_a_compass(tmp_path):
    slow = changed(GYR, LOG[GYR] * 0.2)
    track = [Rotation.identity()]
    for turn in Rotation.from_rotvec(slow[GYR].to_numpy(copy=True)[1:] / RATE):
        track.append(track[-1] * turn)
    slow = changed(ACC, Rotation.concatenate(track).inv().apply([0, 0, 9.81]), slow)
    slow = slow[["time", *GYR, *ACC]]
    assert_same(read(tmp_path, changed(GYR, np.degrees(slow[GYR]), slow)), read(tmp_path, slow))


def test_a_pause_does_not_change_the_unit_of_time(tmp_path):
    paused = LOG.assign(time=TIME + 3600 * (TIME > 7))
    assert_same(read(tmp_path, paused), read(tmp_path, paused, units={"time": "s"}), 0)


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (changed(ACC, LOG[ACC] / -9.81), 'recording.axes.acc = "-x,-y,-z"'),
        (changed(ACC, -LOG[ACC]).drop(columns=QUAT), "opposite sign"),
        (changed(MAG, LOG[MAG].to_numpy()[:, [1, 0, 2]] * [1, 1, -1]), 'axes.mag = "y,x,-z"'),
        (changed(QUAT, (TRUTH * Rotation.from_euler("x", 1)).as_quat(scalar_first=True)), "truth contradicts"),
        (LOG.rename(columns={name: f"{name} (deg/s)" for name in GYR}), "times as far as gyr says"),
    ],
)  # fmt: skip
def test_what_contradicts_physics_is_warned_of(tmp_path, log, words):
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(UserWarning, match="log.csv") as caught:
        run("imu-attitude", data=tmp_path / "log.csv", only="centralized")
    assert words in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (LOG.assign(Counter=LOG.index + 9), {"columns": {"time": "Counter"}}, "recording.rate"),
        (LOG.assign(time=LOG.index), {}, "may count the samples"),
        (changed(ACC, np.sin(np.outer(TIME, [6, 5, 9])) * 0.9), {}, "no gravity"),
        (changed(GYR, LOG[GYR] * 60)[:190], {}, "recording.units.gyr"),
        (LOG.rename(columns=lambda name: name.replace("gyr", "spin")), {}, "has spin_x, spin_y"),
    ],
)
def test_what_cannot_be_settled_is_asked(tmp_path, log, options, words):
    with pytest.raises(netfilter.InputError, match=words):
        read(tmp_path, log, **options)


@pytest.mark.parametrize(
    "values", [{"mag_y": np.nan}, dict.fromkeys(MAG, 0.0), dict.fromkeys(MAG, 7)]
)
def test_a_dead_compass_is_no_compass(tmp_path, values):
    _, names, notes = read(tmp_path, LOG.assign(**values))
    assert (names, "has no magnetometer" in " ".join(notes)) == (("acc",), True)


def test_another_north_is_noted_with_the_error_without_it(tmp_path):
    def scored(log):
        log.to_csv(tmp_path / "log.csv", index=False)
        return run("imu-attitude", data=tmp_path / "log.csv", only="centralized").dataset

    turned = (Rotation.from_euler("z", 50, degrees=True) * TRUTH).as_quat(scalar_first=True)
    plain, other = scored(LOG), scored(changed(QUAT, turned))
    assert other["heading_offset_deg"].item() == pytest.approx(
        plain["heading_offset_deg"].item() - 50
    )
    assert other["aligned_rmse_deg"].item() == pytest.approx(plain["aligned_rmse_deg"].item())
    assert plain["aligned_rmse_deg"] <= plain["rmse_deg"] < 2
    assert ["constant heading offset" in each.attrs["notes"] for each in (plain, other)] == [0, 1]


def test_real_logs_raise_no_doubt(public_data):
    for path in [*public_data.glob("imu/[12]*.mat"), *public_data.glob("walks/*.csv.gz")]:
        notes = read_imu(path, Recording(), 0.07)[2]
        assert not [note for note in notes if isinstance(note, Doubt) or "truth's" in note]


@given(style=styles(), order=st.permutations(list(LOG)), start=st.integers(150, 400))
def test_a_log_reads_back_in_any_dialect(tmp_path_factory, style, order, start):
    folder, log = tmp_path_factory.mktemp("log"), LOG[start : start + 60]
    rows = [map(style.case, order), *(map(style.number, row) for row in log[order].values.tolist())]
    text = style.gap.join(style.separator.join([*style.margin, *row]) for row in rows)
    (folder / "log.txt").write_bytes(style.saved(style.title + text))
    assert_same(read_imu(folder / "log.txt", Recording(), 0.07), read(folder, log), 0)


def test_inspect_shows_each_kind_of_file_and_writes_nothing(command, tmp_path):
    changed(ACC, LOG[ACC] / -9.81).to_csv(tmp_path / "log.csv")
    (tmp_path / "graph.csv").write_text("id,lat,lon\nP,50,8\nQ,50.001,8\n")
    np.savez(tmp_path / "trace.npz", H=np.ones((4, 12, 2, 1), complex))
    for name in ("world.npz", "world.csv"):
        netfilter.simulate("five-node", runs=2, steps=3, out=tmp_path / name)
    before = set(tmp_path.iterdir())

    def inspected(*arguments):
        status, out, err = command("inspect", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    log = inspected("log.csv")
    assert (log["kind"], log["columns"]["mag"]) == ("imu", "mag_x, mag_y, mag_z")
    assert "recording.axes.acc" in log["warnings"][0]
    assert not inspected("log.csv", "--set", "recording.axes.acc=-x,-y,-z")["warnings"]
    assert inspected("graph.csv", "--radius", "200m")["edges"] == 1
    assert inspected("trace.npz")["names"] == ["rx1", "rx2"]
    for name in ("world.npz", "world.csv"):
        assert inspected(name)["observations"].startswith("(2, 3, 5, 3, 2)")
    assert inspected("world.csv", "--scenario", "five-node")["steps"] == 3
    assert "note        took acc to be in g" in command("inspect", "log.csv")[1]
    assert set(tmp_path.iterdir()) == before
