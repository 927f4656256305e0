"""The engine that keeps a pool of Ray actors, lends them to blocks, and replaces those that die.

Ray must not be imported before a session has made its settings, and so neither must this module.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from netfilter.engines.deployment import Deployment, Resumption
from netfilter.engines.engine import CrewLostError, Process
from netfilter.engines.ray.group import Layout, Patience, RayCrew
from netfilter.engines.ray.placement import Actors, crew_size, spread
from netfilter.engines.ray.worker import Worker
from netfilter.errors import SimulationError
from netfilter.kernel_cache import announce_if_actors_compile

_START_SECONDS, _START_SECONDS_PER_ACTOR = 120, 10
_WAIT_FOR_MACHINES_SECONDS = 120
_SURVEY_SECONDS = 5


@dataclass
class _Member:
    actor: Any
    machine: str
    is_busy: bool = False


class RayEngine:
    def __init__(self, actors: Actors, most_crews: int):
        self._actors, self._most_crews = actors, most_crews
        # Actors that reserved a CPU each would wait for ever once they outnumber the CPUs.
        self._worker: Any = ray.remote(num_cpus=0)(Worker)
        self._pool: list[_Member] = []
        self._crews: dict[RayCrew, list[_Member]] = {}
        self._layout: tuple[Deployment, Layout] | None = None
        self._patience = Patience()
        self._cpus, self._surveyed = machines(), time.monotonic()

    def has_room(self) -> bool:
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._cpus, self._surveyed = machines(), time.monotonic()
        busy = sum(member.is_busy for member in self._pool)
        return len(self._crews) < self._most_crews and busy < sum(self._cpus.values())

    def hire(self, deployment: Deployment, resumption: Resumption) -> RayCrew:
        cpus = max(1, int(sum(self._cpus.values())))
        count = crew_size(len(deployment.network.topology), self._actors, cpus)
        if (
            not self._layout
            or self._layout[0] is not deployment
            or len(self._layout[1].nodes) != count
        ):
            self._layout = deployment, Layout.of(deployment, count)
        idle = [member for member in self._pool if not member.is_busy][:count]
        members = list(self._living(idle))
        if missing := count - len(members):
            self._cpus = machines()
            taken = [member.machine for member in self._pool]
            members += map(self._start, spread(missing, self._cpus, taken))
        members.sort(key=lambda member: member.machine)
        if len(processes := self._processes(members)) < count:
            raise CrewLostError("an actor did not start")
        crew = RayCrew(
            [m.actor for m in members], processes, self._layout[1], resumption, self._patience
        )
        for member in members:
            member.is_busy = True
        self._crews[crew] = members
        return crew

    def dismiss(self, crew: RayCrew) -> None:
        for member in self._crews.pop(crew):
            member.is_busy = False

    def next_ready(self, crews: Sequence[RayCrew]) -> int:
        awaited, seconds = [crew.awaited for crew in crews], [crew.seconds_left for crew in crews]
        deadline = time.monotonic() + min(seconds)
        while (left := deadline - time.monotonic()) > 0:
            ready, _ = ray.wait(awaited, timeout=min(left, 1))
            announce_if_actors_compile()
            if ready:
                return awaited.index(ready[0])
        return seconds.index(min(seconds))

    def close(self) -> None:
        for member in self._pool:
            with suppress(RayError):
                ray.kill(member.actor)

    def _start(self, machine: str) -> _Member:
        # With no CPU reserved, Ray's own strategies may put all actors on one machine.
        there = NodeAffinitySchedulingStrategy(machine, soft=False)
        self._pool.append(
            _Member(
                self._worker.options(scheduling_strategy=there, enable_task_events=False).remote(),
                machine,
            )
        )
        return self._pool[-1]

    def _living(self, members: list[_Member]) -> list[_Member]:
        self._processes(members)
        return [member for member in members if member in self._pool]

    def _processes(self, members: list[_Member]) -> list[Process]:
        """Of those that answer. The others leave the pool."""
        deadline = time.monotonic() + _START_SECONDS + _START_SECONDS_PER_ACTOR * len(members)
        processes = []
        for member, call in [(member, member.actor.process.remote()) for member in members]:
            try:
                pid = ray.get(call, timeout=max(deadline - time.monotonic(), 1))
                processes.append(Process(member.machine[:8], pid))
            except RayError:
                ray.kill(member.actor)
                self._pool.remove(member)
        return processes


@contextmanager
def ray_engine(actors: Actors, most_crews: int) -> Iterator[RayEngine]:
    """Open an engine on the current session, and end its actors afterwards."""
    try:
        with closing(RayEngine(actors, most_crews)) as engine:
            yield engine
    except RayError as error:
        raise SimulationError(f"Ray failed: {error}") from error


def machines(resource: str = "CPU") -> dict[str, float]:
    """How much of a resource each machine with a CPU has. It waits a while for one to join."""
    deadline = time.monotonic() + _WAIT_FOR_MACHINES_SECONDS
    while time.monotonic() < deadline:
        alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        if working := [node for node in alive if node["Resources"].get("CPU")]:
            return {node["NodeID"]: node["Resources"].get(resource, 0) for node in working}
        time.sleep(1)
    raise SimulationError(
        f"no machine with a CPU joined the cluster in {_WAIT_FOR_MACHINES_SECONDS} s"
    )
