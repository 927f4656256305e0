"""Drives one algorithm's nodes on one host, round by round."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.compiled import working_seconds
from netfilter.engines.deployment import Deployment, Stimulus, Tally
from netfilter.engines.station import PastStep, Station
from netfilter.errors import SimulationError, describe_failure
from netfilter.network.ledger import Ledger
from netfilter.network.messages import Received
from netfilter.network.radio import Radio
from netfilter.network.wire import Packet, decode
from netfilter.protocols.node import Algorithm, Node, Rounds
from netfilter.randomness import stream


class _Running(NamedTuple):
    rounds: Rounds[Any]
    radio: Radio
    record: PastStep | None


class Team:
    def __init__(self, algorithm: Algorithm, deployment: Deployment, stations: dict[int, Station]):
        self.stations = stations
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self._places = {index: place for place, index in enumerate(stations)}
        self._ledger, self._events, self._seconds = Ledger(), Counter[str](), 0.0
        self._estimates: dict[int, Array] = {}
        self._covariances: dict[int, Array | None] = {}
        self._running: dict[int, _Running] = {}
        oldest = algorithm.protocol.rounds * self._network.longest_delay
        self._max_age = min(deployment.max_age, oldest)
        self._step = self._round = self._runs = 0

    def begin(self, stimuli: Mapping[int, Stimulus], step: int) -> list[Packet]:
        """`stimuli` holds this step, and those that a late message can still belong to."""
        self._seconds -= working_seconds()
        self._step, self._round, self._runs = step, 0, stimuli[step].observations.shape[1]
        outgoing: list[Packet] = []
        dead = self._network.dead(step)
        for index, station in self.stations.items():
            try:
                outgoing += self._begin_at(index, station, stimuli, index in dead)
            except Exception as error:
                raise self._failure(index, error) from error
        outgoing += self._advance(None)
        self._seconds += working_seconds()
        return outgoing

    def resume(self, packets: list[Packet]) -> list[Packet]:
        if not (packets or self._running):
            return []
        self._seconds -= working_seconds()
        inboxes: dict[int, list[Received]] = defaultdict(list)
        for packet in _by_sender(packets):
            # One that its sender passed on late belongs to an earlier step, and must wait too.
            if packet.due > packet.slot[0]:
                late = packet._replace(receivers=(), due=max(packet.due, self._step + 1))
                for index in packet.receivers:
                    self.stations[index].in_flight.append(late)
                continue
            message = decode(packet, self._algorithm.codecs)
            for index in packet.receivers:
                inboxes[index].append(message)
                if record := self.stations[index].past.get(self._step):
                    record.inboxes.setdefault(self._round, []).append(packet._replace(receivers=()))
        self._round += 1
        outgoing = self._advance(inboxes)
        self._seconds += working_seconds()
        return outgoing

    def readout(self) -> tuple[Array, Array]:
        if self._running:
            raise SimulationError(f"{self._algorithm.name} took more rounds than it declared")
        size = self._deployment.covariance_size
        covariances = np.full((len(self.stations), self._runs, size, size), np.nan)
        for index, covariance in self._covariances.items():
            if covariance is not None:
                covariances[self._places[index]] = covariance
        self._covariances.clear()
        return np.array([self._estimates[index] for index in self.stations]), covariances

    def take_tally(self) -> Tally:
        tally = Tally(self._ledger.entries(), self._events, self._seconds)
        self._ledger, self._events, self._seconds = Ledger(), Counter(), 0.0
        return tally

    def _begin_at(
        self, index: int, station: Station, stimuli: Mapping[int, Stimulus], is_dead: bool
    ) -> list[Packet]:
        algorithm, network, seed = self._algorithm, self._network, self._deployment.seed
        block, step = stimuli[self._step].block, self._step
        if network.burst is not None:
            # No algorithm is in this address, so all of them meet the same bursts.
            weather = stream(seed, "bursts", block, index, step)
            station.faded = network.faded(index, station.faded, self._runs, weather)
        if is_dead:
            station.memory, station.running, station.past = None, False, {}
            station.take_due(step)
            self._estimates[index] = np.nan * algorithm.filter.prior(self._runs).estimate()
            return []
        if not station.running:
            station.memory = algorithm.protocol.start(algorithm.filter.prior(self._runs))
            station.running = True

        address = algorithm.name, block, index, step
        radio = Radio(network, algorithm.codecs, self._ledger, seed, address, station.faded)
        outgoing, record = [], None
        if network.longest_delay:
            earliest, too_late = station.take_due(step)
            self._events["too_late"] += too_late
            for earlier in range(earliest, step):
                outgoing += self._retake(index, station, stimuli[earlier], radio)
            record = station.past[step] = PastStep(station.memory)
            station.past.pop(step - self._max_age, None)
        covariances = self._covariances if self._deployment.covariance_size else None
        node = self._node(index, stimuli[step], self._events, covariances)
        self._running[index] = _Running(
            algorithm.protocol.step(node, station.memory), radio, record
        )
        station.memory = None
        return outgoing

    def _retake(
        self, index: int, station: Station, stimulus: Stimulus, radio: Radio
    ) -> list[Packet]:
        """Take a past step again with all that has come for it, and send what is new."""
        record, outgoing = station.past[stimulus.step], []
        rounds = self._algorithm.protocol.step(
            self._node(index, stimulus, Counter()), record.memory
        )
        inbox: Any = None
        try:
            for round_ in range(self._algorithm.protocol.rounds + 1):
                for message in record.unsent(rounds.send(inbox), round_):
                    outgoing += radio.carry(message, (stimulus.step, round_))
                packets = _by_sender(record.inboxes.get(round_, []))
                inbox = [decode(packet, self._algorithm.codecs) for packet in packets]
        except StopIteration as finished:
            station.past.get(stimulus.step + 1, station).memory = finished.value[0]
        return outgoing

    def _node(
        self,
        index: int,
        stimulus: Stimulus,
        events: Counter[str],
        covariances: dict[int, Array | None] | None = None,
    ) -> Node:
        return Node(
            index=index,
            neighbours=self._network.topology.listeners[index],
            observation=stimulus.observations[self._places[index]],
            regressors=stimulus.regressors,
            filter=self._algorithm.filter,
            events=events,
            covariances=covariances,
            seed=self._deployment.seed,
            address=(self._algorithm.name, stimulus.block, index, stimulus.step),
        )

    def _advance(self, inboxes: dict[int, list[Received]] | None) -> list[Packet]:
        outgoing: list[Packet] = []
        slot = self._step, self._round
        for index, (rounds, radio, record) in list(self._running.items()):
            try:
                messages = next(rounds) if inboxes is None else rounds.send(inboxes[index])
                for message in record.unsent(messages, self._round) if record else messages:
                    outgoing += radio.carry(message, slot)
            except StopIteration as finished:
                self.stations[index].memory, self._estimates[index] = finished.value
                del self._running[index]
            except Exception as error:
                raise self._failure(index, error) from error
        return outgoing

    def _failure(self, index: int, error: Exception) -> Exception:
        name = self._network.topology.names[index]
        return describe_failure(
            f"{self._algorithm.name} failed at node {name}, step {self._step + 1}", error
        )


def _by_sender(packets: Iterable[Packet]) -> list[Packet]:
    """The order of an inbox must not depend on which senders share a host."""
    return sorted(packets, key=lambda packet: packet.sender)
