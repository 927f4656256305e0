"""A partition drives some of the nodes through a block of runs. Both engines are made of them."""

import numpy as np
from numpy.typing import ArrayLike

from netfilter.capacity import keep_freed_memory
from netfilter.engines.checkpoints.freezing import freeze, thaw
from netfilter.engines.deployment import Deployment, Resumption, Snapshot, StepInput, StepOutput
from netfilter.engines.runner import AlgorithmRunner
from netfilter.engines.state import NodeState
from netfilter.errors import SimulationError
from netfilter.network.wire import Packet

Bundle = list[tuple[int, Packet]]
"""Packets, each with the number of its algorithm."""
Mail = dict[int, Bundle]
"""The bundle that is meant for each other partition."""

_NO_CASES = np.zeros((0, 4), np.int64)


class Partition:
    """A step is `begin_step`, then `deliver` for each round but the last, then `finish_step`.

    The inputs and the resumption cover this partition's nodes only.
    """

    def __init__(
        self, deployment: Deployment, placement: ArrayLike, index: int, resumption: Resumption
    ):
        self._index, self._placement, self._max_age = (
            index,
            np.asarray(placement),
            deployment.max_age,
        )
        self._is_alone = not self._placement.any()
        nodes = np.flatnonzero(self._placement == index).tolist()
        self._manifold = deployment.manifold
        thawed = [thaw(frozen, self._manifold, deployment.records) for frozen in resumption.states]
        states = thawed or [[NodeState() for _ in deployment.algorithms] for _ in nodes]
        self._runners = [
            AlgorithmRunner(
                algorithm, deployment, dict(zip(nodes, own, strict=True)), resumption.runs
            )
            for algorithm, *own in zip(deployment.algorithms, *states, strict=True)
        ]
        # In a first run, partitions that take the algorithms in other orders compile side by side.
        self._turns = list(enumerate(self._runners))[:: -1 if index % 2 else 1]
        self._step_inputs = {step_input.step: step_input for step_input in resumption.recent}
        self._kept: dict[int, list[Packet]] = {}
        """Each algorithm's packets of the last round that stay in this partition."""
        keep_freed_memory()

    def begin_step(self, step_input: StepInput) -> Mail:
        self._step_inputs[step_input.step] = step_input
        self._step_inputs.pop(step_input.step - self._max_age - 1, None)
        inputs, step = self._step_inputs, step_input.step
        return self._post([(n, runner.begin(inputs, step)) for n, runner in self._turns])

    def deliver(self, *bundles: Bundle) -> Mail:
        """Hand over the round's mail from neighbouring partitions, and get the next round's."""
        packets = self._kept
        for bundle in bundles:
            for number, packet in bundle:
                packets[number].append(packet)
        return self._post([(n, runner.resume(packets[n])) for n, runner in self._turns])

    def finish_step(self, *bundles: Bundle) -> StepOutput:
        """Hand over the last round's mail."""
        self.deliver(*bundles)
        *by_node, accused = zip(*[runner.output() for runner in self._runners], strict=True)
        numbered = [np.insert(each, 0, n, axis=1) for n, each in enumerate(accused) if len(each)]
        cases = np.concatenate(numbered) if numbered else _NO_CASES
        return StepOutput._make([*map(np.array, by_node), cases])

    def snapshot(self, is_last: bool) -> Snapshot:
        """Freeze each node apart between steps, so that any placement can go on from it."""
        by_algorithm = [] if is_last else [runner.states() for runner in self._runners]
        try:
            states = [freeze(list(own), self._manifold) for own in zip(*by_algorithm, strict=True)]
        except TypeError as error:
            raise SimulationError(str(error)) from None
        return Snapshot(states, [runner.take_tally() for runner in self._runners])

    def _post(self, outgoing: list[tuple[int, list[Packet]]]) -> Mail:
        if self._is_alone:
            self._kept = dict(outgoing)
            return {}
        mail: Mail = {}
        self._kept = {number: [] for number, _ in outgoing}
        for number, packets in outgoing:
            for packet in packets:
                for partition, part in self._by_partition(packet):
                    if partition == self._index:
                        self._kept[number].append(part)
                    else:
                        mail.setdefault(partition, []).append((number, part))
        return mail

    def _by_partition(self, packet: Packet) -> list[tuple[int, Packet]]:
        partitions = self._placement[packet.receivers]
        if len(distinct := set(partitions.tolist())) == 1:
            return [(distinct.pop(), packet)]
        return [(partition, packet.part(partitions == partition)) for partition in distinct]
