"""What the attributes of nodes and edges mean. Case and punctuation in names are ignored."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from netfilter.errors import InputError

Attributes = Mapping[str, Any]

_COORDINATES = [("x", "y", "z"), ("x", "y"), ("longitude", "latitude"), ("lon", "lat")]
_SPELLINGS = {
    "loss": ("loss", "lossrate", "packetloss"),
    "delivery": ("pdr", "prr", "delivery", "deliveryratio"),
    "delay": ("delay", "delaysteps"),
    "budget": ("budget", "budgetbytes"),
    "snr_db": ("snrdb", "snr"),
}
_MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words}
_RANGES = {
    "loss": (0, 1, "a share from 0 to 1"),
    "delivery": (0, 1, "a share from 0 to 1"),
    "delay": (0, 1e9, "a whole number of steps"),
    "budget": (0, 1e15, "a whole number of bytes"),
    "snr_db": (-300, 300, "a number of decibels"),
}


@lru_cache(maxsize=1024)
def bare(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def is_setting(name: str) -> bool:
    return bare(name) in _MEANINGS


def position(attributes: Attributes) -> tuple[float, ...] | None:
    known = {bare(name): value for name, value in attributes.items()}
    candidates = [known.get("pos"), known.get("position")]
    candidates += [[known.get(axis) for axis in axes] for axes in _COORDINATES]
    for candidate in candidates:
        try:
            parts: Any = (
                candidate.strip("[]()!").split(",") if isinstance(candidate, str) else candidate
            )
            place = tuple(map(float, parts))
        except (TypeError, ValueError):
            continue
        if len(place) in (2, 3) and all(abs(x) < 1e150 for x in place):
            return place
    return None


def link_settings(attributes: Attributes, owner: str) -> dict[str, Any]:
    settings = _read(attributes, owner, ("loss", "delivery", "delay", "budget"))
    if "delivery" in settings:
        settings.setdefault("loss", 1 - settings.pop("delivery"))
    return settings


def signal_to_noise(attributes: Attributes, owner: str) -> float | None:
    return _read(attributes, owner, ("snr_db",)).get("snr_db")


def _read(attributes: Attributes, owner: str, wanted: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, given in attributes.items():
        meaning = _MEANINGS.get(bare(name), "")
        if meaning not in wanted or given is None or str(given) == "":
            continue
        lowest, highest, wording = _RANGES[meaning]
        whole = meaning in ("delay", "budget")
        try:
            value = float(given[:-1]) / 100 if str(given).endswith("%") else float(given)
        except (TypeError, ValueError):
            value = math.inf
        if math.isnan(value):  # how pandas and NumPy leave a cell empty
            continue
        if not lowest <= value <= highest or (whole and value % 1):
            raise InputError(
                f"{owner}: its {name} should be {wording}, got {given!r}. To leave all attributes "
                "unread, use --set network.attributes=false"
            )
        values[meaning] = int(value) if whole else value
    return values
