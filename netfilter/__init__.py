"""Sensor networks that track a state on a manifold with particle filters.

The names below are the public interface. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netfilter.api import fit, load, run, simulate, sweep
from netfilter.errors import InputError, SimulationError

if TYPE_CHECKING:
    from netfilter.results import Results
    from netfilter.streaming import AttitudeTracker, Tracker, from_rotation, to_rotation

__all__ = [
    "AttitudeTracker",
    "InputError",
    "Results",
    "SimulationError",
    "Tracker",
    "fit",
    "from_rotation",
    "load",
    "run",
    "simulate",
    "sweep",
    "to_rotation",
]


def __getattr__(name: str) -> Any:
    # Actors and `--help` import this package too, and need none of the libraries behind these.
    if name in __all__:
        return getattr(
            import_module(".results" if name == "Results" else ".streaming", __name__), name
        )
    raise AttributeError(f"module 'netfilter' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
