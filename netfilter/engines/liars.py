"""Falsifies the beliefs that faulty nodes send, outside the node's own code, which stays honest."""

import numpy as np

from netfilter.arrays import Array
from netfilter.distributions.generators import RowGenerator
from netfilter.engines.deployment import Deployment
from netfilter.models.faults import Fault
from netfilter.network.messages import Kind, Transmissions
from netfilter.protocols.algorithm import Algorithm
from netfilter.randomness import key, stream
from netfilter.summaries.information import distorted_information


class Liars:
    """The faults of messages, at the nodes of one batch."""

    first_run = 0

    def __init__(self, algorithm: Algorithm, deployment: Deployment, nodes: Array, runs: int):
        self._summary, self._manifold, self._seed = (
            algorithm.summary,
            deployment.manifold,
            deployment.seed,
        )
        self._nodes, self._runs, self._block_of = nodes, runs, deployment.block_of
        self._lies = [lie for lie in deployment.lies if np.isin(nodes, lie.nodes).any()]

    def told(self, message: Transmissions, step: int) -> Transmissions:
        """Give a message as it leaves. Only summaries and sums of information are changed."""
        for lie in self._lies:
            senders = self._nodes[message.senders]
            if step in lie.steps and (is_false := np.isin(senders, lie.nodes)).any():
                message = self._falsified(
                    message, lie, senders, is_false[:, None] & message.sending
                )
        return message

    def _falsified(
        self, message: Transmissions, lie: Fault, senders: Array, chosen: Array
    ) -> Transmissions:
        copies, runs = chosen.nonzero()
        if not len(copies) or message.values.ndim != 3 or np.iscomplexobj(message.values):
            return message
        shifts, sureness = np.zeros((len(copies), self._manifold.dimension)), lie.size**2
        if lie.kind == "false-summaries":
            liars, places = np.unique(senders[copies], return_inverse=True)
            shifts = lie.size * np.array(list(map(self._directions, liars.tolist())))[places, runs]
            sureness = 1.0
        values = message.values.astype(float)
        if message.kind == Kind.INFORMATION:
            values[chosen] = distorted_information(self._manifold, values[chosen], shifts, sureness)
        elif message.kind in (Kind.SUMMARY, Kind.REPLY) and self._summary:
            values[chosen] = self._summary.distorted(values[chosen], shifts, sureness)
        return message._replace(values=values)

    def _directions(self, node: int) -> Array:
        """Draw the unit coordinates (runs, d) along which a node errs, the same at every step."""
        runs = range(self.first_run, self.first_run + self._runs)
        rng: np.random.Generator = RowGenerator.at(key(self._seed, "lies"), np.array([node]), runs)
        if (block := self._block_of(self.first_run)) is not None:
            rng = stream(self._seed, "lies", block, node)
        directions = rng.standard_normal((self._runs, self._manifold.dimension))
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)
