"""Drives one algorithm's nodes on one partition, round by round, in as few batches as can be."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache, partial

import numpy as np

from netfilter.arrays import Array
from netfilter.compiled import working_seconds
from netfilter.engines.batch import NodeBatch
from netfilter.engines.deployment import Deployment, StepInput, Tally
from netfilter.engines.state import NodeState, likeness
from netfilter.errors import SimulationError, describe_failure
from netfilter.network.inbox import Inbox
from netfilter.network.ledger import Entries
from netfilter.network.wire import Decoder, Packet
from netfilter.protocols.algorithm import Algorithm
from netfilter.randomness import key

_LAYERS = 64
"""A batch whose busiest node hears more than this many gets fewer rows, to bound its inbox."""
_RELAYS = 2
"""A batch of nodes that seldom filter may have this many times the rows."""


class AlgorithmRunner:
    """The nodes of one partition under one algorithm."""

    def __init__(
        self, algorithm: Algorithm, deployment: Deployment, states: dict[int, NodeState], runs: int
    ):
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self._nodes, self._runs = np.array(list(states)), runs
        rows_key = lru_cache(1)(partial(key, deployment.seed, "rows", algorithm.name))
        self._batches = [
            NodeBatch(
                algorithm,
                deployment,
                {node: states[node] for node in nodes},
                self._nodes.searchsorted(nodes),
                runs,
                rows_key,
            )
            for nodes in sorted(map(sorted, self._grouped(states)))
        ]
        self._firsts = np.cumsum([0, *(len(batch.nodes) for batch in self._batches)])
        self._ranks = np.zeros(len(self._network.topology), np.int64)
        """Each node's place, with the batches one after another."""
        self._ranks[np.concatenate([c.nodes for c in self._batches])] = range(len(states))
        self._order = self._ranks[self._nodes]
        self._decoder = Decoder(algorithm.codecs, self._ranks, self._firsts.tolist())
        self._events, self._seconds = Counter[str](), 0.0
        self._step = self._round = self._running = 0
        self._unwanted = np.empty((len(states), runs, 0, 0)), np.empty((len(states), runs, 2, 0))

    def begin(self, step_inputs: Mapping[int, StepInput], step: int) -> list[Packet]:
        """Begin a step. `step_inputs` also holds those that a late message can still belong to."""
        self._seconds -= working_seconds()
        self._step, self._round, self._running = step, 0, 0
        dead, outgoing = self._network.dead(step) if self._network.outages else (), []
        for batch in self._batches:
            try:
                outgoing += batch.begin(
                    step_inputs, step, batch.nodes.item(0) in dead, self._events
                )
            except Exception as error:
                raise self._failure(batch, error) from error
            self._running += batch.is_running
        self._seconds += working_seconds()
        return outgoing

    def resume(self, packets: list[Packet]) -> list[Packet]:
        if not (packets or self._running):
            return []
        self._seconds -= working_seconds()
        if self._network.longest_delay:
            packets = [packet for packet in packets if self._file(packet)]
        inboxes, outgoing = self._decoder.inboxes(packets), []
        self._round += 1
        for batch, inbox in zip(self._batches, inboxes, strict=True):
            if batch.is_running:
                try:
                    outgoing += batch.advance(Inbox.delivered(inbox), self._round)
                except Exception as error:
                    raise self._failure(batch, error) from error
                self._running -= not batch.is_running
        self._seconds += working_seconds()
        return outgoing

    def output(self) -> tuple[Array, ...]:
        """Give this algorithm's part of each field of a `StepOutput`."""
        if self._running:
            raise SimulationError(f"{self._algorithm.name} took more rounds than it declared")
        batches, size = self._batches, self._deployment.covariance_size
        estimates = self._by_node([batch.estimates for batch in batches])
        rounds = np.concatenate([batch.radio.rounds for batch in batches]).take(self._order, 0)
        covariances, health = self._unwanted
        if size:
            covariances = self._or_filled([b.covariances for b in batches], (size, size), np.nan)
        if self._deployment.tallies_health:
            health = self._or_filled([batch.health for batch in batches], (2, 3), 0.0)
        accused = np.concatenate([batch.accused for batch in batches])
        return estimates, covariances, rounds, health, accused

    def states(self) -> list[NodeState]:
        """Give each node's own state, between steps."""
        by_rank = [state for batch in self._batches for state in batch.states()]
        return [by_rank[rank] for rank in self._order]

    def take_tally(self) -> Tally:
        costs = Entries.joined([batch.radio.ledger.take_entries() for batch in self._batches])
        tally = Tally(costs, self._events, self._seconds)
        self._events, self._seconds = Counter(), 0.0
        return tally

    def _by_node(self, parts: list[Array]) -> Array:
        """Join each batch's rows (rows, ...) into a new array (nodes, runs, ...)."""
        rows = np.concatenate(parts) if len(parts) > 1 else parts[0]
        return rows.reshape(-1, self._runs, *rows.shape[1:]).take(self._order, axis=0)

    def _or_filled(self, parts: list[Array | None], shape: tuple[int, int], fill: float) -> Array:
        """Do as `_by_node` does, and fill the rows of the batches that have nothing."""
        return self._by_node(
            [
                np.full((len(batch.nodes) * self._runs, *shape), fill) if part is None else part
                for batch, part in zip(self._batches, parts, strict=True)
            ]
        )

    def _grouped(self, states: Mapping[int, NodeState]) -> Iterator[list[int]]:
        """Group the nodes that have one role and one fate, and about as many neighbours."""
        network, degrees = self._network, self._network.topology.degrees
        most_rows = self._algorithm.batch_rows
        if self._deployment.block_runs and not self._algorithm.draws_from_streams:
            most_rows = 0  # each node then has one generator for all its runs
        alike = defaultdict[Hashable, list[int]](list)
        for node in sorted(states, key=lambda node: -degrees.item(node)):
            fate = tuple(node in outage.dead for outage in network.outages)
            alike[self._algorithm.protocol.role(node), fate, likeness(states[node])] += [node]
        for nodes in alike.values():
            while nodes:
                rows = most_rows * _LAYERS // max(degrees.item(nodes[0]), _LAYERS)
                rows *= _RELAYS if self._algorithm.protocol.seldom_filters(nodes[0]) else 1
                count = max(rows // self._runs, 1)
                yield nodes[:count]
                del nodes[:count]

    def _file(self, packet: Packet) -> bool:
        """Keep a packet for steps that are retaken, and tell whether it is in time for this one."""
        # One that its sender passed on late belongs to an earlier step, and must wait too.
        is_late = packet.due > packet.slot[0]
        owners = self._firsts.searchsorted(self._ranks[packet.receivers], side="right") - 1
        for owner in np.unique(owners):
            state, own = self._batches[owner].state, owners == owner
            if is_late:
                due = max(packet.due, self._step + 1)
                state.in_flight.append(packet.part(own)._replace(due=due))
            elif past := state.past.get(self._step):
                past.inboxes.setdefault(self._round, []).append(packet.part(own))
        return not is_late

    def _failure(self, batch: NodeBatch, error: Exception) -> Exception:
        name, others = self._network.topology.names[batch.nodes[0]], len(batch.nodes) - 1
        where = f"node {name}" + f" or one of {others} others" * bool(others)
        return describe_failure(
            f"{self._algorithm.name} failed at {where}, step {self._step + 1}", error
        )
