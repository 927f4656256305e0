"""Drives nodes that take each step together, under one algorithm."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.beliefs.belief import Belief
from netfilter.engines.departures import Departures
from netfilter.engines.deployment import Deployment, StepInput
from netfilter.engines.liars import Liars
from netfilter.engines.state import NodeState, PastStep, joined, split
from netfilter.network.inbox import Inbox, Rounds
from netfilter.network.messages import Transmissions
from netfilter.network.radio import Radio
from netfilter.network.wire import Decoder, Packet
from netfilter.protocols.algorithm import Algorithm
from netfilter.protocols.knowledge import NodeInput
from netfilter.protocols.node import Node
from netfilter.randomness import key

_NO_ONE = np.zeros((0, 3), np.int64)


class NodeBatch:
    """Nodes that take each step as one. With delay, all retake a step when one of them must."""

    estimates: Array

    def __init__(
        self,
        algorithm: Algorithm,
        deployment: Deployment,
        states: Mapping[int, NodeState],
        places: Array,
        runs: int,
        rows_key: Callable[[int, int], Array],
    ):
        """Join the nodes' states. `places` are those of the nodes among the partition's.

        `rows_key` digests a block and a step, once for all batches.
        """
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self.nodes, self.places, self._runs = np.array(list(states)), places, runs
        self.state, self._rows_key = joined(states, runs), rows_key
        self.radio = Radio(
            self._network, algorithm.codecs, self.nodes, runs, algorithm.regressor_cost
        )
        self.covariances: Array | None = None
        self.health: Array | None = None
        """The last step's terms of the fits, shape (rows, 2, 3)."""
        self.accused = _NO_ONE
        """The run, the judge and the judged of each of the last step's distrusts, shape (n, 3)."""
        self._liars = Liars(algorithm, deployment, self.nodes, runs)
        self._running: tuple[Node, Rounds[Belief], Counter[str], StepInput] | None = None
        oldest = algorithm.protocol.most_rounds * self._network.longest_delay
        self._max_age = min(deployment.max_age, oldest)

    @cached_property
    def _decoder(self) -> Decoder:
        """What reads the packets of the steps that are taken again."""
        places = np.zeros(len(self._network.topology), np.int64)
        places[self.nodes] = np.arange(len(self.nodes))
        return Decoder(self._algorithm.codecs, places, [0, len(self.nodes)])

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def begin(
        self, step_inputs: Mapping[int, StepInput], step: int, is_dead: bool, events: Counter[str]
    ) -> list[Packet]:
        """Begin a step. `step_inputs` also holds those that a late message can still belong to."""
        algorithm, state, seed = self._algorithm, self.state, self._deployment.seed
        first, rows = step_inputs[step].first_run, len(self.nodes) * self._runs
        self._liars.first_run = self.radio.first_run = first
        self.radio.block = self._deployment.block_of(first)
        state.in_burst = self.radio.bursts(seed, step, state.in_burst)
        self.radio.rounds.fill(0)
        if is_dead:
            state.belief, state.memory, state.past, state.suspicions = None, {}, {}, {}
            state.take_due(step)
            self.estimates = np.nan * algorithm.filter.prior(rows).estimate()
            self.covariances, self.health, self.accused = None, None, _NO_ONE
            return []
        if state.belief is None:
            state.belief = algorithm.filter.prior(rows)

        self.radio.begin(seed, algorithm.name, step, state.in_burst)
        outgoing = []
        if self._network.longest_delay:
            earliest, too_late = state.take_due(step)
            events["too_late"] += too_late
            for earlier in range(earliest, step):
                outgoing += self._retake(step_inputs[earlier])
            state.past[step] = PastStep(
                state.belief, state.memory, {}, Departures(self._runs), state.suspicions
            )
            state.past.pop(step - self._max_age, None)
        node, rounds = self._start(step_inputs[step], state)
        self._running, state.belief = (node, rounds, events, step_inputs[step]), None
        return outgoing + self.advance(None, 0)

    def advance(self, inbox: Any, round_: int) -> list[Packet]:
        """Hand over the last round's inbox, and get this round's packets."""
        assert self._running
        node, rounds, events, step_input = self._running
        try:
            messages = rounds.send(inbox)
        except StopIteration as finished:
            self._conclude(node, finished.value, events)
            if hook := step_input.on_conclusion:
                hook(self._algorithm.name, self.nodes, node.scored_on(finished.value))
            return []
        step = node.step - 1
        if past := self.state.past.get(step):
            messages = past.sent.unsent(messages, round_)
        return self._carried(messages, step, round_)

    def states(self) -> list[NodeState]:
        """Give each node's own state, between steps."""
        links = self.radio.links.of.searchsorted(np.arange(len(self.nodes) + 1))
        return split(self.state, self.nodes, self._runs, links)

    def _conclude(self, node: Node, belief: Belief, events: Counter[str]) -> None:
        self.state.belief, self.state.memory, self._running = belief, node.memory, None
        wants_covariance = bool(self._deployment.covariance_size)
        self.estimates, self.covariances = node.conclude(belief, wants_covariance)
        self.state.suspicions, (rows, accused) = node.judgement()
        self.health = node.scrutiny.tallies if self._deployment.tallies_health else None
        self.accused = _NO_ONE
        if len(rows):
            places, runs = np.divmod(rows, self._runs)
            self.accused = np.column_stack([runs, self.nodes[places], accused])
        if node.polar_fallbacks or node.scrutiny.restarts:
            events += Counter(polar_fallbacks=node.polar_fallbacks, restarts=node.scrutiny.restarts)

    def _retake(self, step_input: StepInput) -> list[Packet]:
        """Take a past step again with all that has come for it, and send what is new."""
        past, outgoing = self.state.past[step_input.step], []
        node, rounds = self._start(step_input, past)
        inbox: Any = None
        try:
            for round_ in range(self._algorithm.protocol.most_rounds + 1):
                messages = past.sent.unsent(rounds.send(inbox), round_)
                outgoing += self._carried(messages, step_input.step, round_)
                inbox = Inbox.delivered(*self._decoder.inboxes(past.inboxes.get(round_, [])))
        except StopIteration as finished:
            after = self.state.past.get(step_input.step + 1, self.state)
            after.belief, after.memory = finished.value, node.memory
            node.conclude(finished.value, wants_covariance=False)
            after.suspicions, _ = node.judgement()
        return outgoing

    def _carried(self, messages: list[Transmissions], step: int, round_: int) -> list[Packet]:
        packets = []
        for message in messages:
            packets += self.radio.carry(self._liars.told(message, step), (step, round_))
        return packets

    def _start(
        self, step_input: StepInput, before: NodeState | PastStep
    ) -> tuple[Node, Rounds[Belief]]:
        seed, step = self._deployment.seed, step_input.step
        algorithm, block = self._algorithm, self._deployment.block_of(step_input.first_run)
        observations = step_input.observations.take(self.places, axis=0)
        first, node_key = step_input.first_run, None
        if block is not None:
            first, node_key = 0, key(seed, "node", algorithm.name, block, self.nodes.item(0), step)
        if step_input.inputs is not None:
            algorithm = replace(algorithm, filter=algorithm.filter.driven_by(step_input.inputs))
        given = NodeInput(
            algorithm=algorithm,
            numbers=self.nodes,
            listeners=self.radio.links,
            step=step,
            observations=observations.reshape(-1, *observations.shape[2:]),
            regressors=step_input.regressors,
            inputs=step_input.inputs,
            rows_key=self._rows_key(block or 0, step),
            node_key=node_key,
            runs=range(first, first + self._runs),
            suspicions=before.suspicions,
            tallies_health=self._deployment.tallies_health,
        )
        # A step that may be taken again must not change what it began from.
        node = Node(given, copy.deepcopy(before.memory) if self._max_age else before.memory)
        return node, self._algorithm.protocol.step(node, before.belief)
