"""The engine that runs hosts as Ray actors.

Each round is one call for each actor, whose arguments are references to its neighbours' mail. So
the driver only schedules: it submits some steps ahead and never opens a message.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from netfilter.engines.engine import Stimulus
from netfilter.engines.host import Deployment, Host, Readout, Tally
from netfilter.engines.placement import Actors, place
from netfilter.engines.ray_session import ray_session
from netfilter.errors import SimulationError

_STEPS_AHEAD = 2
_START_SECONDS, _START_SECONDS_PER_ACTOR = 120, 10


@contextmanager
def ray_engine(deployment: Deployment, actors: Actors) -> Iterator["_RayEngine"]:
    with ray_session():
        # Ray must not be imported before the session has made its settings.
        import ray

        cpus = max(1, int(ray.cluster_resources().get("CPU", 1)))
        placement = place(deployment.network.topology, actors, cpus)
        # Actors that reserved a CPU each would wait for ever once they outnumber the CPUs.
        remote_host: Any = ray.remote(num_cpus=0)(Host)
        shared = ray.put(deployment)
        hosts = [remote_host.remote(shared, placement, i) for i in range(max(placement) + 1)]
        try:
            yield _RayEngine(deployment, placement, hosts)
        except ray.exceptions.RayTaskError as error:
            raise SimulationError(f"a node failed: {error}") from error
        except ray.exceptions.GetTimeoutError as error:
            raise SimulationError(f"{len(hosts)} actors did not start in time") from error
        except ray.exceptions.RayError as error:
            raise SimulationError(f"Ray lost an actor or its data: {error}") from error
        finally:
            for host in hosts:
                ray.kill(host)


class _RayEngine:
    def __init__(self, deployment: Deployment, placement: list[int], hosts: list[Any]):
        import ray

        self._ray, self._hosts, self._rounds = ray, hosts, deployment.rounds
        self._nodes = [np.flatnonzero(np.equal(placement, host)) for host in range(len(hosts))]
        neighbours = deployment.network.topology.neighbours
        self._peers = [
            sorted({placement[other] for node in nodes for other in neighbours[node]} - {host})
            for host, nodes in enumerate(self._nodes)
        ]
        deadline = _START_SECONDS + _START_SECONDS_PER_ACTOR * len(hosts)
        ids = ray.get([host.process.remote() for host in hosts], timeout=deadline)
        self._processes: list[int] = [ids[host] for host in placement]

    def readouts(self, stimuli: Iterable[Stimulus]) -> Iterator[Readout]:
        ahead: deque[tuple[list[Any], list[Any]]] = deque()
        for stimulus in stimuli:
            ahead.append(self._submit(stimulus))
            if len(ahead) > _STEPS_AHEAD:
                yield self._collect(*ahead.popleft())
        while ahead:
            yield self._collect(*ahead.popleft())

    def tallies(self) -> list[Tally]:
        totals, *others = self._ray.get([host.tallies.remote() for host in self._hosts])
        for tallies in others:
            for total, tally in zip(totals, tallies, strict=True):
                total.add(tally)
        return totals

    def processes(self) -> list[int]:
        return self._processes

    def _submit(self, stimulus: Stimulus) -> tuple[list[Any], list[Any]]:
        """References to the step's readouts, and to the mail of all its rounds."""
        block, step, observations, regressors = stimulus
        shared = self._ray.put(regressors)
        mail = [
            host.begin_step.remote(block, step, observations[nodes], shared)
            for host, nodes in zip(self._hosts, self._nodes, strict=True)
        ]
        all_mail = []
        for method in ["deliver"] * (self._rounds - 1) + ["finish_step"]:
            all_mail += mail
            mail = [
                getattr(host, method).remote(*(mail[peer] for peer in peers))
                for host, peers in zip(self._hosts, self._peers, strict=True)
            ]
        return mail, all_mail

    def _collect(self, readouts: list[Any], all_mail: list[Any]) -> Readout:
        try:
            parts = self._ray.get(readouts)
        except self._ray.exceptions.RayTaskError:
            # The first failure is the cause; those after it only follow from it.
            self._ray.get(all_mail)
            raise
        order = np.argsort(np.concatenate(self._nodes))
        return Readout(*(np.concatenate(f, axis=1)[:, order] for f in zip(*parts, strict=True)))
