"""Lengths that name their unit, such as 500m."""

import math
import re

from netfilter.errors import InputError

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}


def parse_length(text: str) -> tuple[float, bool]:
    """Give a length in metres and True, or a bare number and False."""
    number, unit = re.fullmatch(r"(?s)(.*?)([a-z]{0,2})", text.strip().lower()[:50]).groups()  # type: ignore[union-attr]
    try:
        length = float(number) * (METRES[unit] if unit else 1)
    except (KeyError, ValueError):
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(
            f"should be a number greater than 0, alone or with one of the units "
            f"{', '.join(METRES)}, got {text}"
        )
    return length, bool(unit)


def parse_radius(radius: float | str | None) -> float | str | None:
    """Check a radius: text with a unit stays text, and text without one becomes a number."""
    if not isinstance(radius, str):
        return radius
    length, has_unit = parse_length(radius)
    return radius if has_unit else length


def length_of(radius: float | str) -> float:
    """Give a radius in metres if it names a unit, and else as it is."""
    return parse_length(radius)[0] if isinstance(radius, str) else radius
