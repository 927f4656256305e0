"""Drives nodes that take each step together, under one algorithm."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netfilter.arrays import Array
from netfilter.engines.deployment import Deployment, StepInput
from netfilter.engines.rows import join_rows, select_rows
from netfilter.engines.state import NodeState, PastStep
from netfilter.network.messages import Received
from netfilter.network.radio import Radio
from netfilter.network.wire import Packet, decode
from netfilter.protocols.node import Algorithm, Node, Rounds


class NodeBatch:
    """On a network with delay it is one node, since each takes its own steps again."""

    estimates: Array

    def __init__(
        self,
        algorithm: Algorithm,
        deployment: Deployment,
        states: Mapping[int, NodeState],
        places: Array,
        runs: int,
    ):
        """`places` are those of its nodes among the partition's."""
        self._algorithm, self._deployment, self._network = algorithm, deployment, deployment.network
        self.nodes, self.places, self._runs = np.array(list(states)), places, runs
        self.state = _joined(list(states.values()))
        self.radio = Radio(self._network, algorithm.codecs, self.nodes, runs)
        self.covariances: Array | None = None
        self._running: tuple[Node, Rounds[Any]] | None = None
        oldest = algorithm.protocol.rounds * self._network.longest_delay
        self._max_age = min(deployment.max_age, oldest)

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def begin(
        self, step_inputs: Mapping[int, StepInput], step: int, is_dead: bool, events: Counter[str]
    ) -> list[Packet]:
        """`step_inputs` holds this step, and those that a late message can still belong to."""
        algorithm, state, seed = self._algorithm, self.state, self._deployment.seed
        block, rows = step_inputs[step].block, len(self.nodes) * self._runs
        state.in_burst = self.radio.bursts(seed, block, step, state.in_burst)
        if is_dead:
            state.memory, state.running, state.past = None, False, {}
            state.take_due(step)
            self.estimates = np.nan * algorithm.filter.prior(rows).estimate()
            self.covariances = None
            return []
        if not state.running:
            state.memory = algorithm.protocol.start(algorithm.filter.prior(rows))
            state.running = True

        self.radio.begin(seed, (algorithm.name, block, step), state.in_burst)
        outgoing = []
        if self._network.longest_delay:
            earliest, too_late = state.take_due(step)
            events["too_late"] += too_late
            for earlier in range(earliest, step):
                outgoing += self._retake(step_inputs[earlier])
            state.past[step] = PastStep(state.memory)
            state.past.pop(step - self._max_age, None)
        node = self._node(step_inputs[step], events)
        node.wants_covariance = bool(self._deployment.covariance_size)
        self._running, state.memory = (node, algorithm.protocol.step(node, state.memory)), None
        return outgoing + self.advance(None, 0)

    def advance(self, inbox: Any, round_: int) -> list[Packet]:
        """Hand over the last round's inbox, and get this round's packets."""
        assert self._running
        node, rounds = self._running
        try:
            messages = rounds.send(inbox)
        except StopIteration as finished:
            self.state.memory, self.estimates = finished.value
            self.covariances, self._running = node.covariance, None
            return []
        if record := self.state.past.get(node.step):
            messages = record.unsent(messages, round_)
        return [packet for m in messages for packet in self.radio.carry(m, (node.step, round_))]

    def states(self) -> list[NodeState]:
        """Of each node, between steps."""
        if len(self.nodes) == 1:
            return [self.state]
        whole, runs = self.state, self._runs
        links = self.radio.links.of.searchsorted(np.arange(len(self.nodes) + 1))
        return [
            NodeState(
                select_rows(whole.memory, slice(place * runs, (place + 1) * runs)),
                whole.running,
                select_rows(whole.in_burst, slice(links[place], links[place + 1])),
            )
            for place in range(len(self.nodes))
        ]

    def _retake(self, step_input: StepInput) -> list[Packet]:
        """Take a past step again with all that has come for it, and send what is new."""
        past, outgoing = self.state.past, []
        record, places = past[step_input.step], np.zeros(len(self._network.topology), np.int64)
        rounds = self._algorithm.protocol.step(self._node(step_input, Counter()), record.memory)
        inbox: list[Received] | None = None
        try:
            for round_ in range(self._algorithm.protocol.rounds + 1):
                for message in record.unsent(rounds.send(inbox), round_):  # type: ignore[arg-type]
                    outgoing += self.radio.carry(message, (step_input.step, round_))
                inbox = decode(record.inboxes.get(round_, []), self._algorithm.codecs, places)
        except StopIteration as finished:
            past.get(step_input.step + 1, self.state).memory = finished.value[0]
        return outgoing

    def _node(self, step_input: StepInput, events: Counter[str]) -> Node:
        observations = step_input.observations[self.places]
        return Node(
            numbers=self.nodes,
            neighbours=self.radio.links,
            observation=observations.reshape(-1, *observations.shape[2:]),
            regressors=step_input.regressors,
            inputs=step_input.inputs,
            algorithm=self._algorithm,
            events=events,
            seed=self._deployment.seed,
            block=step_input.block,
            step=step_input.step,
        )


def _joined(states: list[NodeState]) -> NodeState:
    if len(states) == 1:
        return states[0]
    memory = join_rows([state.memory for state in states])
    return replace(states[0], memory=memory, in_burst=join_rows([s.in_burst for s in states]))
