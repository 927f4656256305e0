"""Which columns of a log hold which inertial sensor, and in what units."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from netfilter.errors import InputError
from netfilter.readers.recordings.columns import Table, plain

_WORDS = {
    "gyr": "gyroscope|gyro|gyr|angularvelocity|angularrate|omega|g|w",
    "acc": "accelerometer|linearacceleration|acceleration|accel|acc|a",
    "mag": "magnetometer|magneticfield|magnetic|magn|mag|m|b",
    "quat": "quaternion|quat|q",
}
_UNITS = "rads|radpers|radsec|degs|degpers|degsec|dps|ms2|mss|mps2|g|mg|ut|µt|μt|nt|gauss"
_PREFIX = r"(?:imu|sensor|opt|true|truth|ref)?"
_FORMS = [
    rf"{_PREFIX}(?P<unit>\d*)(?:WORDS)(?P<again>\d*)(?P<axis>[wxyz])(?P<last>\d*)(?:{_UNITS})?",
    rf"{_PREFIX}(?P<unit>\d*)(?P<axis>[xyz])(?:WORDS)(?:{_UNITS})?",
    rf"{_PREFIX}(?P<unit>\d*)(?:WORDS)(?P<axis>\d)",
]
_PATTERNS = [
    (kind, re.compile(form.replace("WORDS", words)))
    for form in _FORMS
    for kind, words in _WORDS.items()
]
_SINGLES = {
    "time": re.compile(
        r"(t|time|timestamp|datetime|elapsed|seconds|millis|micros)(s|sec|ms|us|µs|μs|ns)?"
    ),
    "movement": re.compile("movement|moving"),
}
_SPELLINGS = {
    "time": {
        "ns": r"ns|nanos\w*",
        "us": r"[uµμ]s|micros\w*",
        "ms": r"ms|millis\w*",
        "s": r"s|secs?|seconds",
    },
    "gyr": {"deg/s": r"deg\w*|dps|°", "rad/s": r"rad\w*"},
}


def is_known(name: str) -> bool:
    return any(
        pattern.fullmatch(plain(name))
        for pattern in (*_SINGLES.values(), *(each for _, each in _PATTERNS))
    )


def find_columns(table: Table, given: Mapping[str, Any]) -> dict[str, list[int]]:
    """Find each role's columns, such as those of `gyr` or `acc2`. A quaternion's are w, x, y, z."""
    found = {
        role: [table.find(name) for name in (names if isinstance(names, list) else [names])]
        for role, names in given.items()
    }
    taken = {column for columns in found.values() for column in columns}
    mapped_kinds = {role.rstrip("0123456789") for role in found}
    axes: dict[str, dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(table.names):
        for role, pattern in _SINGLES.items():
            if column not in taken and pattern.fullmatch(plain(name)):
                found.setdefault(role, [column])
        matches = ((kind, pattern.fullmatch(plain(name))) for kind, pattern in _PATTERNS)
        kind, match = next((pair for pair in matches if pair[1]), ("", None))
        if match and column not in taken and kind not in mapped_kinds:
            role = kind + "".join(v for key, v in match.groupdict().items() if key != "axis")
            if match["axis"] in axes[role]:
                other = table.names[axes[role][match["axis"]]]
                raise InputError(
                    f"the columns '{other}' and '{name}' read alike: choose in recording.columns"
                )
            axes[role][match["axis"]] = column
    for role, columns in axes.items():
        if len(columns) != (size := 4 if role.startswith("quat") else 3):
            names = ", ".join(table.names[column] for column in columns.values())
            raise InputError(
                f"{role} needs {size} columns, and has only {names}. Name them in recording.columns"
            )
        found[role] = [columns[axis] for axis in sorted(columns)]
    return found


def stated_unit(table: Table, kind: str, column: int) -> str | None:
    for unit, spelling in _SPELLINGS[kind].items():
        if re.search(rf"(?<![^\W_])({spelling})(?![^\W_])", table.headings[column].lower()):
            return unit
    return None
