"""Which columns of a log hold which inertial sensor, and in what units."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from netfilter.readers.recordings.columns import plain, without_unit

WIDTHS = {"gyr": 3, "acc": 3, "mag": 3, "gravity": 3, "quat": 4}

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
_PLAIN_NAMES = [
    (kind, re.compile(form.replace("WORDS", words)))
    for form in _FORMS
    for kind, words in _WORDS.items()
]
_PHRASES = {
    "gravity": r"\bgrav(ity)?\b",
    "gyr": r"\b(gyr|gyro|gyroscope|ang(ular)? ?(vel|velocity|rate)|rotation rate)\b|^w rs s$",
    "acc": r"\b(acc|acce|accel|acceleration|accelerometer|g ?force)\b|^(a rs s|g f)$",
    "mag": r"\b(mag|magn|magnet|magnetic|magnetometer|compass)\b",
    "quat": r"\b(quat|quaternion|orientation|attitude)\b|^q rs$",
}
"""What names a sensor within a longer name, such as those of ROS, EuRoC, PX4 and phone apps."""
_OTHER_QUANTITY = re.compile(
    r"\b(covariance|cov|var|variance|std|bias|offset|drift|delta|integral|inc|reset|clipping|free|"
    r"setpoint|error|innovations?|accuracy|status|states|fifo|mean|ang(ular)? acc\w*)\b"
)
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-zµμ]+|\d+")
_SPELLINGS = {
    "time": {
        "ns": r"ns|nsec|nanos\w*",
        "us": r"[uµμ]s|usec|micros\w*",
        "ms": r"ms|msec|millis\w*",
        "s": r"s|secs?|seconds",
    },
    "gyr": {"deg/s": r"deg\w*|dps|°", "rad/s": r"rad\w*"},
}


class Group(NamedTuple):
    """Some columns that could be one sensor's."""

    role: str
    """Such as `gyr` or `acc2`."""
    columns: list[int]
    """In the order x, y, z, with any w first."""
    certainty: int
    """3 if the user named them, 2 for plain names, 1 for longer ones, and 0 for bare axes."""


def kind_of(role: str) -> str:
    return role.rstrip("0123456789")


def words_of(name: str) -> str:
    """Split a name at its punctuation, its digits and its capitals, and give it in lower case."""
    return " ".join(_TOKEN.findall(name[:200])).lower()


def kind_named_in(words: str) -> str | None:
    if _OTHER_QUANTITY.search(words):
        return None
    return next((kind for kind, phrase in _PHRASES.items() if re.search(phrase, words)), None)


def is_about_something_else(file_name: str) -> bool:
    return bool(_OTHER_QUANTITY.search(words_of(file_name)))


def is_sensor_column(name: str) -> bool:
    return _meaning(name) is not None


def find_groups(names: list[str], file_kind: str | None, taken: Collection[int]) -> list[Group]:
    """Group columns by sensor, whether or not a group is whole.

    Those called just x, y and z are of the kind that their file is named after.
    """
    axes = defaultdict[tuple[str, int, str, int], dict[str, int]](dict)
    repeats = defaultdict[tuple[str, int, str, str], int](int)
    for column, name in enumerate(names):
        if column not in taken and (meaning := _meaning(name)):
            role, certainty, stem, axis = meaning
            if role := role or file_kind or "":
                axes[role, certainty, stem, repeats[meaning]][axis] = column
                repeats[meaning] += 1
    return [
        Group(role, [columns[axis] for axis in sorted(columns)], certainty)
        for (role, certainty, *_), columns in axes.items()
    ]


def scalar_first(names: list[str], columns: list[int]) -> list[int]:
    """Put a quaternion's columns in the order w, x, y, z, if their names have those letters."""
    letters = {plain(names[column])[-1:]: column for column in columns}
    return [letters[axis] for axis in "wxyz"] if set(letters) == set("wxyz") else columns


def stated_unit(heading: str, kind: str) -> str | None:
    text = f"{heading[:200].lower()} {words_of(heading)}"
    for unit, spelling in _SPELLINGS[kind].items():
        if re.search(rf"(?<![^\W_])({spelling})(?![^\W_])", text):
            return unit
    return None


@lru_cache(maxsize=1024)
def _meaning(name: str) -> tuple[str, int, str, str] | None:
    """Give a column's role, the certainty of that, what its group has in common, and its axis."""
    word = plain(name)[:60]
    for kind, pattern in _PLAIN_NAMES:
        if match := pattern.fullmatch(word):
            role = kind + "".join(v for key, v in match.groupdict().items() if key != "axis")[:9]
            return role, 2, "", match["axis"]
    tokens = words_of(re.sub(r"^gF", "g f ", without_unit(name))).split()
    places = [n for n, token in enumerate(tokens) if token in ("w", "x", "y", "z")]
    if not (places := places or [len(tokens) - 1] * (word[-1:].isdecimal() and bool(tokens))):
        return None
    axis = tokens.pop(places[-1])
    if (stem := " ".join(tokens)) in ("", "axis", "xyz", "values"):
        return ("", 0, stem, axis) if stem or not axis.isdecimal() else None
    found = kind_named_in(stem)
    return (found, 1, stem, axis) if found else None
