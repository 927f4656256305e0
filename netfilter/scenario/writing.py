"""A scenario as TOML that reproduces its run."""

import platform
from importlib import metadata

import tomlkit

from netfilter.scenario.schema import Scenario

_LIBRARIES = ("netfilter-sim", "numpy", "numba", "llvmlite", "scipy", "networkx", "ray")


def to_toml(scenario: Scenario) -> str:
    """Every key with its resolved value, and the versions of the libraries in use."""
    versions = {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}
    return tomlkit.dumps(scenario.model_dump(exclude_none=True) | {"versions": versions})


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"
