"""Drives one algorithm's nodes on one host, round by round, in as few cohorts as can be."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from netfilter.arrays import Array
from netfilter.compiled import working_seconds
from netfilter.engines.cohort import Cohort
from netfilter.engines.deployment import Deployment, Stimulus, Tally
from netfilter.engines.rows import form
from netfilter.engines.station import Station
from netfilter.errors import SimulationError, describe_failure
from netfilter.network.ledger import Entries
from netfilter.network.messages import Received
from netfilter.network.wire import Packet, decode
from netfilter.protocols.node import Algorithm

_LAYERS = 64
"""A cohort whose busiest node hears more than this many gets fewer rows, to bound its inbox."""


class Team:
    def __init__(
        self, algorithm: Algorithm, deployment: Deployment, stations: dict[int, Station], runs: int
    ):
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self._nodes, self._runs = np.array(list(stations)), runs
        self._cohorts = [
            Cohort(
                algorithm,
                deployment,
                {node: stations[node] for node in nodes},
                self._nodes.searchsorted(nodes),
                runs,
            )
            for nodes in sorted(map(sorted, self._grouped(stations)))
        ]
        self._firsts = np.cumsum([0, *(len(cohort.nodes) for cohort in self._cohorts)])
        self._ranks = np.zeros(len(self._network.topology), np.int64)
        """Each node's place, with the cohorts one after another."""
        self._ranks[np.concatenate([c.nodes for c in self._cohorts])] = range(len(stations))
        self._events, self._seconds = Counter[str](), 0.0
        self._step = self._round = 0

    def begin(self, stimuli: Mapping[int, Stimulus], step: int) -> list[Packet]:
        """`stimuli` holds this step, and those that a late message can still belong to."""
        self._seconds -= working_seconds()
        self._step, self._round = step, 0
        dead, outgoing = self._network.dead(step), []
        for cohort in self._cohorts:
            with self._blaming(cohort):
                outgoing += cohort.begin(stimuli, step, cohort.nodes[0] in dead, self._events)
        self._seconds += working_seconds()
        return outgoing

    def resume(self, packets: list[Packet]) -> list[Packet]:
        if not (packets or any(cohort.is_running for cohort in self._cohorts)):
            return []
        self._seconds -= working_seconds()
        if self._network.longest_delay:
            packets = [packet for packet in packets if self._file(packet)]
        inboxes, outgoing = self._inboxes(packets), []
        self._round += 1
        for cohort, inbox in zip(self._cohorts, inboxes, strict=True):
            if cohort.is_running:
                with self._blaming(cohort):
                    outgoing += cohort.advance(inbox, self._round)
        self._seconds += working_seconds()
        return outgoing

    def readout(self) -> tuple[Array, Array]:
        if any(cohort.is_running for cohort in self._cohorts):
            raise SimulationError(f"{self._algorithm.name} took more rounds than it declared")
        batch, size = (len(self._nodes), self._runs), self._deployment.covariance_size
        like = self._cohorts[0].estimates
        estimates = np.empty((*batch, *like.shape[1:]), like.dtype)
        covariances = np.full((*batch, size, size), np.nan)
        for cohort in self._cohorts:
            for whole, own in ((estimates, cohort.estimates), (covariances, cohort.covariances)):
                if own is not None:
                    whole[cohort.places] = own.reshape(len(cohort.nodes), *whole.shape[1:])
        return estimates, covariances

    def stations(self) -> list[Station]:
        """Of each node, between steps."""
        by_rank = [station for cohort in self._cohorts for station in cohort.stations()]
        return [by_rank[rank] for rank in self._ranks[self._nodes]]

    def take_tally(self) -> Tally:
        costs = Entries.joined([cohort.radio.ledger.take_entries() for cohort in self._cohorts])
        tally = Tally(costs, self._events, self._seconds)
        self._events, self._seconds = Counter(), 0.0
        return tally

    def _grouped(self, stations: Mapping[int, Station]) -> Iterator[list[int]]:
        """A cohort's nodes have one role and one fate, and about as many neighbours."""
        network, neighbours = self._network, self._network.topology.neighbours
        most_rows = 0 if network.longest_delay else self._algorithm.most_rows
        alike = defaultdict[Hashable, list[int]](list)
        for node in sorted(stations, key=lambda node: -len(neighbours[node])):
            fate = tuple(node in outage.dead for outage in network.outages)
            alike[self._algorithm.protocol.role(node), fate, form(stations[node].memory)] += [node]
        for nodes in alike.values():
            while nodes:
                rows = most_rows * _LAYERS // max(len(neighbours[nodes[0]]), _LAYERS)
                count = max(rows // self._runs, 1)
                yield nodes[:count]
                del nodes[:count]

    def _file(self, packet: Packet) -> bool:
        """Keep it for steps that are taken again. Returns whether it is in time for this one."""
        # One that its sender passed on late belongs to an earlier step, and must wait too.
        is_late = packet.due > packet.slot[0]
        for node in np.unique(packet.receivers):
            station, own = self._cohorts[self._ranks[node]].station, packet.receivers == node
            if is_late:
                due = max(packet.due, self._step + 1)
                station.in_flight.append(packet.part(own)._replace(due=due))
            elif record := station.past.get(self._step):
                record.inboxes.setdefault(self._round, []).append(packet.part(own))
        return not is_late

    def _inboxes(self, packets: list[Packet]) -> list[list[Received]]:
        inboxes: list[list[Received]] = [[] for _ in self._cohorts]
        for received in decode(packets, self._algorithm.codecs, self._ranks):
            bounds = received.receivers.searchsorted(self._firsts).tolist()
            for number, inbox in enumerate(inboxes):
                if bounds[number] < bounds[number + 1]:
                    own = received.select(slice(*bounds[number : number + 2]))
                    inbox.append(own._replace(receivers=own.receivers - self._firsts[number]))
        return inboxes

    @contextmanager
    def _blaming(self, cohort: Cohort) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            name, others = self._network.topology.names[cohort.nodes[0]], len(cohort.nodes) - 1
            where = f"node {name}" + f" or one of {others} others" * bool(others)
            raise describe_failure(
                f"{self._algorithm.name} failed at {where}, step {self._step + 1}", error
            ) from error
