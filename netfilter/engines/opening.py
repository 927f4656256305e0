"""From the user's choice of engine to one that is running."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from netfilter.capacity import memory_bytes
from netfilter.engines.engine import Engine, LocalEngine
from netfilter.engines.placement import Actors
from netfilter.engines.ray_session import ray_session
from netfilter.errors import SimulationError
from netfilter.scenario.sizing import Sizes, require_block_fits


class EngineChoice(NamedTuple):
    name: str
    address: str | None = None
    actors: Actors = None


@contextmanager
def open_engine(choice: EngineChoice, sizes: Sizes) -> Iterator[Engine]:
    """`sizes` are those of the largest experiment that it will run."""
    if choice.name == "local":
        yield LocalEngine()
        return
    with ray_session(choice.address):
        import ray

        from netfilter.engines.ray_engine import RayEngine, machines

        memory = memory_bytes()
        if choice.address:
            memory = int(sum(machines("memory").values()))
            require_block_fits(sizes, memory)
        most_crews = max(1, int(memory / 2 // sizes.block))
        try:
            with closing(RayEngine(choice.actors, most_crews)) as engine:
                yield engine
        except ray.exceptions.RayError as error:
            raise SimulationError(f"Ray failed: {error}") from error
