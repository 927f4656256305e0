"""Sensor networks that track a state on a manifold with particle filters.

The names below are the public interface. The subpackages are internal and may change.
"""

from typing import TYPE_CHECKING, Any

from netfilter.api import load, run, sweep
from netfilter.errors import InputError, SimulationError

if TYPE_CHECKING:
    from netfilter.results.results import Results

__all__ = ["InputError", "Results", "SimulationError", "load", "run", "sweep"]


def __getattr__(name: str) -> Any:
    # Actors and `--help` import this package too, and need neither pandas nor xarray.
    if name == "Results":
        from netfilter.results.results import Results

        return Results
    raise AttributeError(f"module 'netfilter' has no attribute '{name}'")
