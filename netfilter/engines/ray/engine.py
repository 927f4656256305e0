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
from netfilter.engines.engine import Process, WorkersLostError
from netfilter.engines.ray.group import Layout, RayGroup, StepTimeout
from netfilter.engines.ray.placement import Actors, group_size, spread
from netfilter.engines.ray.worker import Worker
from netfilter.errors import SimulationError
from netfilter.kernel_cache import announce_if_actors_compile

_START_SECONDS, _START_SECONDS_PER_ACTOR = 120, 10
_WAIT_FOR_MACHINES_SECONDS = 120
_SURVEY_SECONDS = 5


@dataclass
class _Actor:
    handle: Any
    machine: str
    is_busy: bool = False


class RayEngine:
    def __init__(self, actors: Actors, most_groups: int):
        self._actors, self._most_groups = actors, most_groups
        # Actors that reserved a CPU each would wait for ever once they outnumber the CPUs.
        self._worker: Any = ray.remote(num_cpus=0)(Worker)
        self._pool: list[_Actor] = []
        self._groups: dict[RayGroup, list[_Actor]] = {}
        self._layout: tuple[Deployment, Layout] | None = None
        self._timeout = StepTimeout()
        self._cpus, self._surveyed = machines(), time.monotonic()

    def has_room(self) -> bool:
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._cpus, self._surveyed = machines(), time.monotonic()
        busy = sum(actor.is_busy for actor in self._pool)
        return len(self._groups) < self._most_groups and busy < sum(self._cpus.values())

    def acquire(self, deployment: Deployment, resumption: Resumption) -> RayGroup:
        cpus = max(1, int(sum(self._cpus.values())))
        count = group_size(len(deployment.network.topology), self._actors, cpus)
        if (
            not self._layout
            or self._layout[0] is not deployment
            or len(self._layout[1].nodes) != count
        ):
            self._layout = deployment, Layout.of(deployment, count)
        idle = [actor for actor in self._pool if not actor.is_busy][:count]
        actors = list(self._living(idle))
        if missing := count - len(actors):
            self._cpus = machines()
            taken = [actor.machine for actor in self._pool]
            actors += map(self._start, spread(missing, self._cpus, taken))
        actors.sort(key=lambda actor: actor.machine)
        if len(processes := self._processes(actors)) < count:
            raise WorkersLostError("an actor did not start")
        group = RayGroup(
            [actor.handle for actor in actors],
            processes,
            self._layout[1],
            resumption,
            self._timeout,
        )
        for actor in actors:
            actor.is_busy = True
        self._groups[group] = actors
        return group

    def release(self, group: RayGroup) -> None:
        for actor in self._groups.pop(group):
            actor.is_busy = False

    def next_ready(self, groups: Sequence[RayGroup]) -> int:
        awaited, seconds = (
            [group.awaited for group in groups],
            [group.seconds_left for group in groups],
        )
        deadline = time.monotonic() + min(seconds)
        while (left := deadline - time.monotonic()) > 0:
            ready, _ = ray.wait(awaited, timeout=min(left, 1))
            announce_if_actors_compile()
            if ready:
                return awaited.index(ready[0])
        return seconds.index(min(seconds))

    def close(self) -> None:
        for actor in self._pool:
            with suppress(RayError):
                ray.kill(actor.handle)

    def _start(self, machine: str) -> _Actor:
        # With no CPU reserved, Ray's own strategies may put all actors on one machine.
        there = NodeAffinitySchedulingStrategy(machine, soft=False)
        self._pool.append(
            _Actor(
                self._worker.options(scheduling_strategy=there, enable_task_events=False).remote(),
                machine,
            )
        )
        return self._pool[-1]

    def _living(self, actors: list[_Actor]) -> list[_Actor]:
        self._processes(actors)
        return [actor for actor in actors if actor in self._pool]

    def _processes(self, actors: list[_Actor]) -> list[Process]:
        """Find the processes of the actors that answer. The others leave the pool."""
        deadline = time.monotonic() + _START_SECONDS + _START_SECONDS_PER_ACTOR * len(actors)
        processes = []
        for actor, call in [(actor, actor.handle.process.remote()) for actor in actors]:
            try:
                pid = ray.get(call, timeout=max(deadline - time.monotonic(), 1))
                processes.append(Process(actor.machine[:8], pid))
            except RayError:
                ray.kill(actor.handle)
                self._pool.remove(actor)
        return processes


@contextmanager
def ray_engine(actors: Actors, most_groups: int) -> Iterator[RayEngine]:
    """Open an engine on the current session, and end its actors afterwards."""
    try:
        with closing(RayEngine(actors, most_groups)) as engine:
            yield engine
    except RayError as error:
        raise SimulationError(f"Ray failed: {error}") from error


def machines(resource: str = "CPU") -> dict[str, float]:
    """Find how much of a resource each machine with a CPU has, waiting a while for one to join."""
    deadline = time.monotonic() + _WAIT_FOR_MACHINES_SECONDS
    while time.monotonic() < deadline:
        alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        if working := [node for node in alive if node["Resources"].get("CPU")]:
            return {node["NodeID"]: node["Resources"].get(resource, 0) for node in working}
        time.sleep(1)
    raise SimulationError(
        f"no machine with a CPU joined the cluster in {_WAIT_FOR_MACHINES_SECONDS} s"
    )
