"""From the user's choice of engine to one that is running."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from netfilter.capacity import memory_bytes
from netfilter.engines.engine import Engine
from netfilter.engines.local import LocalEngine
from netfilter.engines.ray.placement import Actors
from netfilter.engines.ray.session import ray_session
from netfilter.scenario.sizing import Sizes, require_block_fits


class EngineChoice(NamedTuple):
    name: str
    address: str | None = None
    actors: Actors = None


@contextmanager
def open_engine(choice: EngineChoice, sizes: Sizes) -> Iterator[Engine]:
    """Start the chosen engine, for experiments of which the largest has these `sizes`."""
    if choice.name == "local":
        yield LocalEngine()
        return
    with ray_session(choice.address):
        from netfilter.engines.ray.engine import machines, ray_engine

        memory = memory_bytes()
        if choice.address:
            memory = int(sum(machines("memory").values()))
            require_block_fits(sizes, memory)
        most_groups = max(1, int(memory / 2 // sizes.block))
        with ray_engine(choice.actors, most_groups) as engine:
            yield engine
