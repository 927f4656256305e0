"""A host drives some of the nodes through one block of runs. Both engines are built from hosts."""

from collections.abc import Iterable, Sequence

import numpy as np

from netfilter.capacity import keep_freed_memory
from netfilter.engines.checkpoints.freezing import freeze, thaw
from netfilter.engines.deployment import Deployment, Readout, Resumption, Snapshot, Stimulus
from netfilter.engines.station import Station
from netfilter.engines.team import Team
from netfilter.errors import SimulationError
from netfilter.network.wire import Packet

Bundle = list[tuple[int, Packet]]
"""Packets, each with the number of its algorithm."""
Mail = dict[int, Bundle]
"""For each other host, what is meant for it."""


class Host:
    """A step is `begin_step`, then `deliver` for each round but the last, then `finish_step`.

    Stimuli and the resumption cover this host's nodes only.
    """

    def __init__(
        self, deployment: Deployment, placement: Sequence[int], index: int, resumption: Resumption
    ):
        self._index, self._placement, self._max_age = index, np.array(placement), deployment.max_age
        self._is_alone = not any(placement)
        nodes = [node for node, host in enumerate(placement) if host == index]
        stations = [thaw(frozen) for frozen in resumption.stations] or [
            [Station() for _ in deployment.algorithms] for _ in nodes
        ]
        self._teams = [
            Team(algorithm, deployment, dict(zip(nodes, own, strict=True)), resumption.runs)
            for algorithm, *own in zip(deployment.algorithms, *stations, strict=True)
        ]
        # In a first run, hosts that go through the algorithms in other orders compile side by side.
        self._turns = list(enumerate(self._teams))[:: -1 if index % 2 else 1]
        self._stimuli = {stimulus.step: stimulus for stimulus in resumption.recent}
        self._kept: Bundle = []
        keep_freed_memory()

    def begin_step(self, stimulus: Stimulus) -> Mail:
        self._stimuli[stimulus.step] = stimulus
        self._stimuli.pop(stimulus.step - self._max_age - 1, None)
        return self._post((n, team.begin(self._stimuli, stimulus.step)) for n, team in self._turns)

    def deliver(self, *bundles: Bundle) -> Mail:
        """Hand over the round's mail from neighbouring hosts, and get the next round's."""
        packets: list[list[Packet]] = [[] for _ in self._teams]
        for bundle in (self._kept, *bundles):
            for number, packet in bundle:
                packets[number].append(packet)
        return self._post((n, team.resume(packets[n])) for n, team in self._turns)

    def finish_step(self, *bundles: Bundle) -> Readout:
        """Hand over the last round's mail."""
        self.deliver(*bundles)
        readouts = [team.readout() for team in self._teams]
        return Readout(*map(np.array, zip(*readouts, strict=True)))

    def snapshot(self, is_last: bool) -> Snapshot:
        """Between steps. Each node is frozen apart, so that any placement can go on from it."""
        by_team = [] if is_last else [team.stations() for team in self._teams]
        try:
            stations = [freeze(list(own)) for own in zip(*by_team, strict=True)]
        except TypeError as error:
            raise SimulationError(str(error)) from None
        return Snapshot(stations, [[team.take_tally() for team in self._teams]])

    def _post(self, outgoing: Iterable[tuple[int, list[Packet]]]) -> Mail:
        mail: Mail = {}
        for number, packets in outgoing:
            for packet in packets:
                for host, part in self._by_host(packet):
                    mail.setdefault(host, []).append((number, part))
        self._kept = mail.pop(self._index, [])
        return mail

    def _by_host(self, packet: Packet) -> list[tuple[int, Packet]]:
        if self._is_alone:
            return [(0, packet)]
        hosts = self._placement[packet.receivers]
        if len(distinct := set(hosts.tolist())) == 1:
            return [(distinct.pop(), packet)]
        return [(host, packet.part(hosts == host)) for host in distinct]
