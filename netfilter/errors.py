"""The errors that users meet, and the wording that they share."""

import difflib
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """A scenario, an option or a file is wrong. The message says where and what to change."""


class SimulationError(RuntimeError):
    """A valid experiment could not be finished."""


def describe_failure(where: str, error: Exception) -> Exception:
    """An error in node code as text, which any process can pass on."""
    if isinstance(error, MemoryError):
        return MemoryError(str(error))
    if isinstance(error, SimulationError):
        return SimulationError(f"{where}: {error}")
    return SimulationError(f"{where}:\n{''.join(traceback.format_exception(error)).rstrip()}")


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.5)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest valid spelling, or with the choices if none is near."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f"Did you mean '{match}'?"
    shown = ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
    return f"Choose from: {shown}."
