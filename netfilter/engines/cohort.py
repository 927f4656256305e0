"""Drives nodes that take each step together, under one algorithm."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.engines.deployment import Deployment, Stimulus
from netfilter.engines.rows import join_rows, select_rows
from netfilter.engines.station import PastStep, Station
from netfilter.network.messages import Received
from netfilter.network.radio import Radio
from netfilter.network.wire import Packet, decode
from netfilter.protocols.node import Algorithm, Node, Rounds


class Cohort:
    """On a network with delay it is one node, since each takes its own steps again."""

    estimates: Array

    def __init__(
        self,
        algorithm: Algorithm,
        deployment: Deployment,
        stations: Mapping[int, Station],
        places: Array,
        runs: int,
    ):
        """`places` are those of its nodes among the host's."""
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self.nodes, self.places, self._runs = np.array(list(stations)), places, runs
        self.station = _joined(list(stations.values()))
        self.radio = Radio(self._network, algorithm.codecs, self.nodes, runs)
        self.covariances: Array | None = None
        self._running: tuple[Node, Rounds[Any]] | None = None
        oldest = algorithm.protocol.rounds * self._network.longest_delay
        self._max_age = min(deployment.max_age, oldest)

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def begin(
        self, stimuli: Mapping[int, Stimulus], step: int, is_dead: bool, events: Counter[str]
    ) -> list[Packet]:
        """`stimuli` holds this step, and those that a late message can still belong to."""
        algorithm, station, seed = self._algorithm, self.station, self._deployment.seed
        block, rows = stimuli[step].block, len(self.nodes) * self._runs
        station.faded = self.radio.weather(seed, block, step, station.faded)
        if is_dead:
            station.memory, station.running, station.past = None, False, {}
            station.take_due(step)
            self.estimates = np.nan * algorithm.filter.prior(rows).estimate()
            self.covariances = None
            return []
        if not station.running:
            station.memory = algorithm.protocol.start(algorithm.filter.prior(rows))
            station.running = True

        self.radio.begin(seed, (algorithm.name, block, step), station.faded)
        outgoing = []
        if self._network.longest_delay:
            earliest, too_late = station.take_due(step)
            events["too_late"] += too_late
            for earlier in range(earliest, step):
                outgoing += self._retake(stimuli[earlier])
            station.past[step] = PastStep(station.memory)
            station.past.pop(step - self._max_age, None)
        node = self._node(stimuli[step], events)
        node.wants_covariance = bool(self._deployment.covariance_size)
        self._running, station.memory = (node, algorithm.protocol.step(node, station.memory)), None
        return outgoing + self.advance(None, 0)

    def advance(self, inbox: Any, round_: int) -> list[Packet]:
        """Hand over the last round's inbox, and get this round's packets."""
        assert self._running
        node, rounds = self._running
        try:
            messages = rounds.send(inbox)
        except StopIteration as finished:
            self.station.memory, self.estimates = finished.value
            self.covariances, self._running = node.covariance, None
            return []
        if record := self.station.past.get(node.step):
            messages = record.unsent(messages, round_)
        return [packet for m in messages for packet in self.radio.carry(m, (node.step, round_))]

    def stations(self) -> list[Station]:
        """Of each node, between steps."""
        if len(self.nodes) == 1:
            return [self.station]
        whole, runs = self.station, self._runs
        links = self.radio.links.of.searchsorted(np.arange(len(self.nodes) + 1))
        return [
            Station(
                select_rows(whole.memory, slice(place * runs, (place + 1) * runs)),
                whole.running,
                select_rows(whole.faded, slice(links[place], links[place + 1])),
            )
            for place in range(len(self.nodes))
        ]

    def _retake(self, stimulus: Stimulus) -> list[Packet]:
        """Take a past step again with all that has come for it, and send what is new."""
        past, outgoing = self.station.past, []
        record, places = past[stimulus.step], np.zeros(len(self._network.topology), np.int64)
        rounds = self._algorithm.protocol.step(self._node(stimulus, Counter()), record.memory)
        inbox: list[Received] | None = None
        try:
            for round_ in range(self._algorithm.protocol.rounds + 1):
                for message in record.unsent(rounds.send(inbox), round_):  # type: ignore[arg-type]
                    outgoing += self.radio.carry(message, (stimulus.step, round_))
                inbox = decode(record.inboxes.get(round_, []), self._algorithm.codecs, places)
        except StopIteration as finished:
            past.get(stimulus.step + 1, self.station).memory = finished.value[0]
        return outgoing

    def _node(self, stimulus: Stimulus, events: Counter[str]) -> Node:
        observations = stimulus.observations[self.places]
        return Node(
            numbers=self.nodes,
            neighbours=self.radio.links,
            observation=observations.reshape(-1, *observations.shape[2:]),
            regressors=stimulus.regressors,
            algorithm=self._algorithm,
            events=events,
            seed=self._deployment.seed,
            block=stimulus.block,
            step=stimulus.step,
        )


def _joined(stations: list[Station]) -> Station:
    if len(stations) == 1:
        return stations[0]
    memory = join_rows([station.memory for station in stations])
    return replace(stations[0], memory=memory, faded=join_rows([s.faded for s in stations]))
