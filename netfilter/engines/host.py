"""A host drives some of the nodes, for all algorithms. Both engines are built from hosts."""

import copy
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.errors import SimulationError
from netfilter.network.ledger import Ledger
from netfilter.network.links import Network
from netfilter.network.wire import Packet, decode
from netfilter.protocols.node import Algorithm, Node, Rounds
from netfilter.randomness import stream

Mail = dict[int, list[tuple[int, Packet]]]
"""For each other host, the packets meant for it, each with the number of its algorithm."""


@dataclass(frozen=True)
class Deployment:
    """All that nodes know in advance. It holds nothing about the truth."""

    algorithms: tuple[Algorithm, ...]
    network: Network
    seed: int
    covariance_size: int = 0
    """The manifold's dimension if nodes are to report their covariances, or else 0."""

    @property
    def rounds(self) -> int:
        return max(algorithm.protocol.rounds for algorithm in self.algorithms)


class Readout(NamedTuple):
    """What the nodes conclude from one step."""

    estimates: Array
    """(algorithms, nodes, runs, k, m)."""
    covariances: Array
    """(algorithms, nodes, runs, d, d), NaN where a node has none; d = 0 if none are wanted."""


@dataclass
class Tally:
    """What one algorithm has used and met so far."""

    ledger: Ledger = field(default_factory=Ledger)
    events: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0

    def add(self, other: "Tally") -> None:
        self.ledger.add(other.ledger)
        self.events.update(other.events)
        self.seconds += other.seconds


class Host:
    """A step is `begin_step`, then `deliver` for each round but the last, then `finish_step`."""

    def __init__(self, deployment: Deployment, placement: Sequence[int], index: int):
        # Ray hands over read-only arrays, for which every actor would compile kernels anew.
        deployment = copy.deepcopy(deployment)
        self._index, self._placement = index, placement
        self._nodes = [node for node, host in enumerate(placement) if host == index]
        self._teams = [_Team(algorithm, deployment) for algorithm in deployment.algorithms]
        self._kept: list[tuple[int, Packet]] = []
        _keep_freed_memory()

    def begin_step(self, block: int, step: int, observations: Array, regressors: Array) -> Mail:
        """Takes the observations of this host's nodes only. Step 0 begins a new block."""
        own = dict(zip(self._nodes, observations, strict=True))
        return self._post(team.begin(block, step, own, regressors) for team in self._teams)

    def deliver(self, *mails: Mail) -> Mail:
        """Hand over the round's mail from neighbouring hosts, and get the next round's."""
        packets: list[list[Packet]] = [[] for _ in self._teams]
        for bundle in (self._kept, *(mail.get(self._index, []) for mail in mails)):
            for number, packet in bundle:
                packets[number].append(packet)
        return self._post(map(_Team.resume, self._teams, packets))

    def finish_step(self, *mails: Mail) -> Readout:
        """Hand over the last round's mail."""
        self.deliver(*mails)
        readouts = [team.readout(self._nodes) for team in self._teams]
        return Readout(*map(np.array, zip(*readouts, strict=True)))

    def tallies(self) -> list[Tally]:
        return [team.tally for team in self._teams]

    def process(self) -> int:
        return os.getpid()

    def _post(self, outgoing: Iterable[list[Packet]]) -> Mail:
        mail: Mail = {}
        for number, packets in enumerate(outgoing):
            for packet in packets:
                mail.setdefault(self._placement[packet.receiver], []).append((number, packet))
        self._kept = mail.pop(self._index, [])
        return mail


def _keep_freed_memory() -> None:
    """Freeing one large array raises glibc's threshold for handing memory back to the system.

    Otherwise each step's clouds are paged in afresh, which costs a fifth of the running time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


class _Team:
    """One algorithm's nodes on one host."""

    def __init__(self, algorithm: Algorithm, deployment: Deployment):
        self.tally = Tally()
        self._algorithm, self._deployment = algorithm, deployment
        self._memories: dict[int, object] = {}
        self._estimates: dict[int, Array] = {}
        self._covariances: dict[int, Array | None] = {}
        self._running: dict[int, tuple[Rounds[Any], np.random.Generator | None]] = {}

    def begin(
        self, block: int, step: int, observations: dict[int, Array], regressors: Array
    ) -> list[Packet]:
        algorithm, seed = self._algorithm, self._deployment.seed
        for index, observation in observations.items():
            node = Node(
                index=index,
                neighbours=self._deployment.network.topology.neighbours[index],
                observation=observation,
                regressors=regressors,
                filter=algorithm.filter,
                events=self.tally.events,
                covariances=self._covariances if self._deployment.covariance_size else None,
                seed=seed,
                address=(algorithm.name, block, index, step),
            )
            memory = self._memories.pop(index, None)
            if step == 0:
                memory = algorithm.protocol.start(algorithm.filter.prior(node.runs))
            losses = stream(seed, "loss", *node.address) if self._deployment.network.loss else None
            self._running[index] = algorithm.protocol.step(node, memory), losses
        return self._advance(None)

    def resume(self, packets: list[Packet]) -> list[Packet]:
        inboxes: dict[int, list[Packet]] = defaultdict(list)
        # The order of senders must not depend on which of them share this host.
        for packet in sorted(packets, key=lambda packet: packet.sender):
            inboxes[packet.receiver].append(packet)
        return self._advance(inboxes)

    def readout(self, nodes: list[int]) -> tuple[Array, Array]:
        if self._running:
            raise SimulationError(f"{self._algorithm.name} took more rounds than it declared")
        estimates = np.array([self._estimates[node] for node in nodes])
        size = self._deployment.covariance_size
        covariances = np.full((*estimates.shape[:2], size, size), np.nan)
        for place, node in enumerate(nodes):
            if (covariance := self._covariances.pop(node, None)) is not None:
                covariances[place] = covariance
        return estimates, covariances

    def _advance(self, inboxes: dict[int, list[Packet]] | None) -> list[Packet]:
        started = time.thread_time()
        outgoing: list[Packet] = []
        codecs = self._algorithm.codecs
        for index, (rounds, losses) in list(self._running.items()):
            try:
                if inboxes is None:
                    messages = next(rounds)
                else:
                    messages = rounds.send([decode(packet, codecs) for packet in inboxes[index]])
            except StopIteration as finished:
                self._memories[index], self._estimates[index] = finished.value
                del self._running[index]
                continue
            for message in messages:
                outgoing += self._deployment.network.carry(
                    index, message, codecs, self.tally.ledger, losses
                )
        self.tally.seconds += time.thread_time() - started
        return outgoing
