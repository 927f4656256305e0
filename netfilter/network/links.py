"""The links of the simulated world: what each loses, delays and can carry, and when it is down."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.network.outages import Outage
from netfilter.network.topology import Topology


class Quality(NamedTuple):
    loss: float = 0.0
    """The share of messages that are dropped in the long run."""
    delay: int = 0
    """In steps."""
    budget: float = math.inf
    """In bytes for each step."""


PERFECT = Quality()


@dataclass(frozen=True)
class Network:
    topology: Topology
    usual: Quality = PERFECT
    """Of the links for which the topology says nothing else."""
    burst: float | None = None
    """The mean steps of a spell in which a link drops everything. None for independent losses."""
    outages: tuple[Outage, ...] = ()
    steps: float = math.inf
    """A message that is due after the last step never arrives."""

    def quality(self, sender: int, receiver: int) -> Quality:
        return self._unusual.get((sender, receiver), self.usual)

    def qualities(self) -> Array:
        """(links, 3): the quality of each of the topology's links."""
        table = np.tile(np.array(self.usual, dtype=float), (len(self.topology.links), 1))
        if self._unusual:
            numbers = self.topology.link_numbers(*np.array(list(self._unusual)).T)
            table[numbers] = list(self._unusual.values())
        return table

    @cached_property
    def is_perfect(self) -> bool:
        return self.usual == PERFECT and not self._unusual and not self.outages

    @cached_property
    def longest_delay(self) -> int:
        return max(quality.delay for quality in (self.usual, *self._unusual.values()))

    def dead(self, step: int) -> set[int]:
        return {node for outage in self.outages if step in outage.steps for node in outage.dead}

    def is_blocked(self, sender: int, receiver: int, sent: int, due: int) -> bool:
        return due >= self.steps or any(o.blocks(sender, receiver, sent, due) for o in self.outages)

    def faded(self, sender: int, before: Mask | None, runs: int, rng: np.random.Generator) -> Mask:
        """Which of a node's links (listeners, runs) are in a bad spell, one step on.

        Gilbert's two-state chain. Drawing the state afresh at this rate keeps the long-run loss,
        and ends a bad spell after `burst` steps on average.
        """
        assert self.burst is not None
        listeners = self.topology.listeners[sender]
        losses = np.array([self.quality(sender, other).loss for other in listeners])[:, None]
        fresh = rng.random((len(listeners), runs)) < losses
        if before is None:
            return fresh
        return np.where(rng.random(fresh.shape) * self.burst * (1 - losses) < 1, fresh, before)

    @cached_property
    def _unusual(self) -> dict[tuple[int, int], Quality]:
        settings = self.topology.link_settings
        return {link: self.usual._replace(**entry) for link, entry in settings.items()}
