"""From the user's choice of engine to one that is running."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from netfilter.engines.engine import Engine
from netfilter.engines.local import LocalEngine
from netfilter.engines.ray.hosting import address_at_hand, has_own_session, obstacle_to_quiet_start
from netfilter.engines.ray.placement import Actors
from netfilter.scenario.sizing import Sizes


class EngineChoice(NamedTuple):
    name: str
    address: str | None = None
    actors: Actors = None

    def settled(self, warn: Callable[[str], None]) -> "EngineChoice":
        """Take the cluster that is at hand, or the local engine if Ray cannot start quietly."""
        if self.name == "local":
            return self
        if address := self.address or address_at_hand():
            return self._replace(address=address)
        if obstacle := obstacle_to_quiet_start():
            warn(f"{obstacle}, so the local engine runs this. Its numbers are the same")
            return EngineChoice("local")
        return self

    @property
    def announcement(self) -> str:
        if has_own_session():
            return "Starting actors in this process's Ray session"
        return f"Joining the cluster at {self.address}" if self.address else "Starting Ray actors"


@contextmanager
def open_engine(choice: EngineChoice, sizes: Sizes, blocks: int) -> Iterator[Engine]:
    """Start a settled choice of engine, for some blocks of which the largest has these `sizes`."""
    if choice.name == "local":
        yield LocalEngine()
        return
    from netfilter.engines.ray.engine import ray_engine

    with ray_engine(choice.address, choice.actors, sizes, blocks) as engine:
        yield engine
