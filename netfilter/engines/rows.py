"""Cuts what several nodes remember together into each node's rows, and joins those again."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from netfilter.beliefs.belief import UniformBelief
from netfilter.beliefs.mixture import Mixture


def select_rows(memory: Any, rows: slice) -> Any:
    match memory:
        case np.ndarray():
            return memory[rows]
        case UniformBelief():
            return UniformBelief(memory.manifold, rows.stop - rows.start)
        case Mixture(modes, owners, weights, particles, by_mode):
            own = slice(*owners.searchsorted([rows.start, rows.stop]))
            modes, particles = select_rows(modes, own), select_rows(particles, rows)
            return Mixture(modes, owners[own] - rows.start, weights[own], particles, by_mode)
    parts = [select_rows(part, rows) for part in _parts(memory)]
    return type(memory)(*parts) if parts else memory


def join_rows(memories: Sequence[Any]) -> Any:
    """They must have one `form`, and equally many rows."""
    match first := memories[0]:
        case np.ndarray():
            return np.concatenate(memories)
        case UniformBelief():
            return UniformBelief(first.manifold, first.runs * len(memories))
        case Mixture():
            rows = len(first.firsts)
            memories = [
                dataclasses.replace(each, owners=each.owners + place * rows)
                for place, each in enumerate(memories)
            ]
    parts = [join_rows(each) for each in zip(*map(_parts, memories), strict=True)]
    return type(first)(*parts) if parts else first


def form(memory: Any) -> Hashable:
    return type(memory), *map(form, _parts(memory))


def _parts(record: Any) -> Sequence[Any]:
    if dataclasses.is_dataclass(record):
        return [getattr(record, field.name) for field in dataclasses.fields(record)]
    return record if hasattr(record, "_fields") else ()
