"""Reads the log of one or more inertial measurement units on one body."""

import re
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from netfilter.arrays import Array
from netfilter.errors import InputError
from netfilter.models.motion.gyro import integrate
from netfilter.models.sensors.imu import GRAVITY
from netfilter.models.world import ImuSamples, RecordedWorld
from netfilter.network.attributes import bare
from netfilter.readers import array_files
from netfilter.readers.files import plain_suffix
from netfilter.readers.recordings.columns import plain, read_columns
from netfilter.readers.recordings.imu_columns import find_columns, is_known, stated_unit

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ARRAY = re.compile(r"(?:imu|opt)?(\d*)(gyr|acc|mag|quat|time|movement|samplingrate)(?:o|el)?(\d*)")
_WIDTHS = {"gyr": 3, "acc": 3, "mag": 3, "quat": 4}
_FASTEST_RATE = 40.0
"""Gyroscopes saturate below this many rad/s, so larger readings are in other units."""
_GAP, _LONGEST_SAMPLE = 3.0, 0.2
"""Beyond this many usual intervals the turning is unknown, and beyond these seconds not guessed."""


class LogOptions(Protocol):
    """The keys of a scenario's [recording] table, which say how to read a log."""

    @property
    def columns(self) -> dict[str, Any]: ...

    @property
    def rate(self) -> float | None: ...

    @property
    def mountings(self) -> dict[str, list[float]]: ...

    @property
    def units(self) -> Any: ...


class _Log(NamedTuple):
    series: dict[str, Array]
    """The samples of each role, shape (samples, width)."""
    units: dict[str, str | None]
    lines: list[int] | range
    notes: list[str]


def read_imu(
    path: Path, options: LogOptions, period: float
) -> tuple[RecordedWorld, tuple[str, ...], list[str]]:
    """Read a log into a world, the names of its nodes, and notes on what was assumed."""
    log = (_from_arrays if plain_suffix(path) in array_files.SUFFIXES else _from_table)(
        path, options
    )
    for kind, name in (("gyr", "gyroscope"), ("acc", "accelerometer")):
        if not _of_kind(log, kind):
            raise InputError(
                f"has no {name}. Call its columns {kind}_x, {kind}_y and {kind}_z, or name them "
                f"in recording.columns.{kind}"
            )
    for unit in set(options.mountings) - {role[3:] or "1" for role in log.series}:
        raise InputError(f"has no unit {unit}, which recording.mountings names")
    if len(log.lines) < 2:
        raise InputError("has only one sample")
    times = _times(log, options)
    rates, is_blind = _rates(log, options, times)
    names = (*_of_kind(log, "acc"), *_of_kind(log, "mag"))
    vectors = np.stack([_in_body(log, options, name) for name in names], axis=1)
    for node, name in enumerate(_of_kind(log, "acc")):
        vectors[:, node] *= _force_scale(vectors[:, node], name, options, log.notes)
    if not _of_kind(log, "mag"):
        log.notes.append("has no magnetometer, so the heading is arbitrary and drifts")

    intervals = np.diff(times)
    usual = float(np.mean(intervals[intervals <= _GAP * np.median(intervals[intervals > 0])]))
    intervals = np.append(usual, intervals)
    seconds = np.minimum(intervals, max(_GAP * usual, _LONGEST_SAMPLE))
    unseen = np.where(is_blind, intervals, np.maximum(intervals - _GAP * usual, 0))
    if unseen.any():
        log.notes.append(
            f"has gaps of {unseen.sum():.3g} s in all, in which the turning is unknown"
        )
    count = min(max(1, round(period / usual)), len(times))
    steps = integrate(seconds, rates, vectors, _blind_variances(unseen, rates), count)
    log.notes.append(f"has {len(times):,} samples at {1 / usual:.4g} Hz, and {count} make a step")

    truth = _truth(log)
    moving = (
        log.series["movement"][:, 0] > 0
        if "movement" in log.series
        else np.ones(len(times), np.bool_)
    )
    ends = np.minimum(np.arange(count - 1, len(times) + count - 1, count), len(times) - 1)
    samples = ImuSamples(times, ends, steps.to_end, steps.from_start, truth, moving)
    observations, regressors = (
        steps.vectors[None, ..., None],
        np.empty((1, len(ends), len(names), 0, 0)),
    )
    world = RecordedWorld(
        truth[None, ends, :, :2], observations, regressors, steps.turns[None], samples
    )
    return world, names, log.notes


def _from_arrays(path: Path, options: LogOptions) -> _Log:
    """BROAD's layout, and others with names like it."""
    arrays, series = array_files.read_arrays(path), {}
    roles = {name: m[2] + m[1] + m[3] for name in arrays if (m := _ARRAY.fullmatch(bare(name)))}
    for role, name in options.columns.items():
        if not isinstance(name, str) or name not in arrays:
            raise InputError(f"has no array {name!r}, but {', '.join(arrays)}")
        roles = {key: value for key, value in roles.items() if value != role} | {name: role}
    for name, role in roles.items():
        array, width = np.asarray(arrays[name]), _WIDTHS.get(role.rstrip("0123456789"), 1)
        if (
            array.dtype.kind not in "biuf"
            or array.ndim > 2
            or (width > 1 and width not in array.shape)
        ):
            raise InputError(
                f"{name}: should be real numbers in {width} column(s), not {array.dtype} of the "
                f"shape {array.shape}"
            )
        series[role] = (
            (array if array.shape[-1:] == (width,) else array.T).reshape(-1, width).astype(float)
        )
        if np.isinf(series[role]).any():
            raise InputError(
                f"{name}: row {np.isinf(series[role]).any(axis=1).argmax() + 1} is infinite: mark "
                "a missing value with NaN"
            )
    rate = series.pop("samplingrate", None)
    if len(sizes := {len(values) for values in series.values()}) > 1:
        lengths = ", ".join(f"{role} {len(values)}" for role, values in series.items())
        raise InputError(f"its arrays differ in length: {lengths}")
    count, units = max(sizes, default=0), {}
    if rate is not None and "time" not in series and options.rate is None:
        if not rate.size or not rate[0, 0] > 0:
            raise InputError("sampling_rate: should be a number above 0")
        series["time"], units["time"] = np.arange(count)[:, None] / rate[0, 0], "s"
    return _Log(series, dict(units), range(1, count + 1), [])


def _from_table(path: Path, options: LogOptions) -> _Log:
    given: Any = options.columns.values()
    mapped = {
        plain(str(n)) for names in given for n in (names if isinstance(names, list) else [names])
    }
    table = read_columns(path, lambda name: plain(name) in mapped or is_known(name))
    columns = find_columns(table, options.columns)
    series, units = {}, {}
    for role, own in columns.items():
        kind = role.rstrip("0123456789")
        if len(own) != _WIDTHS.get(kind, 1):
            raise InputError(
                f"recording.columns.{role}: should name {_WIDTHS.get(kind, 1)} column(s)"
            )
        series[role] = table.times(own[0])[:, None] if role == "time" else table.reals(own)
        if kind in ("time", "gyr"):
            units[role] = "s" if ":" in table.cells(own[0])[0] else stated_unit(table, kind, own[0])
    return _Log(series, units, [row.line for row in table.rows], list(table.notes))


def _of_kind(log: _Log, kind: str) -> list[str]:
    return sorted(
        (role for role in log.series if role.startswith(kind)),
        key=lambda role: int(role[len(kind) :] or 1),
    )


def _times(log: _Log, options: LogOptions) -> Array:
    if options.rate is not None:
        return np.arange(len(log.lines)) / options.rate
    if "time" not in log.series:
        raise InputError(
            "has no time column. Name it in recording.columns.time, or give recording.rate in Hz"
        )
    times = log.series["time"][:, 0]
    if not (is_forward := np.diff(times) >= 0).all():
        raise InputError(
            f"row {log.lines[is_forward.argmin() + 1]}: the time is missing or goes backwards"
        )
    if times[-1] == times[0]:
        raise InputError("the time stands still. Give recording.rate in Hz")
    if not (unit := options.units.time or log.units.get("time")):
        # Rates between 2 and 2,000 Hz leave only one choice.
        interval = (times[-1] - times[0]) / (len(times) - 1)
        unit = next((u for u, scale in _SECONDS.items() if interval * scale < 0.5), "ns")
        if unit != "s":
            log.notes.append(f"took its times to be in {unit}; recording.units.time says otherwise")
    return times * _SECONDS[unit]


def _rates(log: _Log, options: LogOptions, times: Array) -> tuple[Array, Array]:
    """Average all gyroscopes in rad/s, and bridge and mark the samples that none of them has."""
    readings = []
    for role in _of_kind(log, "gyr"):
        rates, unit = _in_body(log, options, role), options.units.gyr or log.units.get(role)
        sizes = np.nan_to_num(np.abs(rates)).max(axis=1)
        if unit is None and np.quantile(sizes, 0.999) > _FASTEST_RATE:
            raise InputError(
                f"row {log.lines[sizes.argmax()]}: {role} reads {sizes.max():.4g}, too fast for "
                'rad/s. Say its unit, as in --set recording.units.gyr="deg/s"'
            )
        if unit is None:
            log.notes.append(f"took {role} to be in rad/s; recording.units.gyr says otherwise")
        rates = np.radians(rates) if unit == "deg/s" else rates
        readings.append(np.where(np.abs(rates) < 25 * _FASTEST_RATE, rates, np.nan))
    seen = np.count_nonzero(~np.isnan(np.sum(readings, axis=2)), axis=0)
    if not seen.any():
        raise InputError("the gyroscope has no whole sample")
    whole = [np.where(np.isnan(each).any(axis=1, keepdims=True), 0, each) for each in readings]
    means = np.sum(whole, axis=0)[seen > 0] / seen[seen > 0, None]
    rates = np.stack([np.interp(times, times[seen > 0], axis) for axis in means.T], axis=1)
    rates[seen > 0] = means
    return rates, seen == 0


def _in_body(log: _Log, options: LogOptions, role: str) -> Array:
    if (mounting := options.mountings.get(role[3:] or "1")) is None:
        return log.series[role]
    return log.series[role] @ Rotation.from_quat(mounting, scalar_first=True).as_matrix().T


def _force_scale(forces: Array, name: str, options: LogOptions, notes: list[str]) -> float:
    sizes = np.linalg.norm(np.clip(forces, -1e100, 1e100), axis=1)
    if not (sizes := sizes[sizes > 0]).size:
        raise InputError(f"{name} has no whole sample")
    if options.units.acc:
        return GRAVITY if options.units.acc == "g" else 1.0
    for unit, scale in (("m/s^2", 1.0), ("g", GRAVITY), ("mg", GRAVITY / 1000)):
        if 0.6 < np.median(sizes) * scale / GRAVITY < 3:
            notes += [f"took {name} to be in {unit}, going by gravity"] * (scale != 1)
            return scale
    raise InputError(
        f"{name} reads about {np.median(sizes):.3g}, which is not gravity in m/s^2 or g. It must "
        "include gravity; recording.units.acc states its unit"
    )


def _blind_variances(unseen: Array, rates: Array) -> Array:
    """Find the variance of the unseen turning, which grows with the whole length of a gap."""
    total = np.cumsum(unseen)
    elapsed = total - np.maximum.accumulate(np.where(unseen > 0, 0, total))
    doubt = (0.5 + np.linalg.norm(rates, axis=1) / 2) * np.minimum(elapsed / _LONGEST_SAMPLE, 1)
    return doubt**2 * (elapsed**2 - (elapsed - unseen) ** 2)


def _truth(log: _Log) -> Array:
    rotations = np.full((len(log.lines), 3, 3), np.nan)
    if not (roles := _of_kind(log, "quat")):
        log.notes.append("has no true attitude, so errors are left empty")
        return rotations
    quaternions = log.series[roles[0]]
    lengths = np.linalg.norm(np.clip(quaternions, -9, 9), axis=1)
    if (wrong := (lengths > 0) & (np.abs(lengths - 1) > 0.05)).any():
        raise InputError(
            f"row {log.lines[wrong.argmax()]}: the true quaternion does not have the length 1"
        )
    if (known := lengths > 0).any():
        rotations[known] = Rotation.from_quat(quaternions[known], scalar_first=True).as_matrix()
    return rotations
