"""The one layer that carries every message: it checks, encodes, counts, delays and loses them."""

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.distributions.streams import Streams
from netfilter.distributions.variates import uniforms
from netfilter.errors import SimulationError
from netfilter.network.ledger import Ledger
from netfilter.network.links import Network
from netfilter.network.messages import Transmissions
from netfilter.network.wire import Codecs, Packet, Slot, encode
from netfilter.randomness import key


class Radio:
    """The transmitters of some nodes. Links are known here by their places among those nodes'."""

    def __init__(self, network: Network, codecs: Codecs, nodes: Array, runs: int):
        self._network, self._codecs, self._nodes, self._runs = network, codecs, nodes, runs
        self.links = places, receivers = network.topology.adjacency.of(nodes)
        self._ends = nodes[places], receivers
        self.ledger = Ledger(nodes, *self._ends)
        # A last key that matches nothing keeps every search within bounds.
        self._keys = np.append(_link_keys(places, receivers), np.iinfo(np.int64).max)
        qualities = network.qualities[network.topology.link_numbers(*self._ends)]
        self._loss, self._delay, self._budget = qualities.T
        self._is_rationed = bool(np.isfinite(self._budget).any())

    def bursts(self, seed: int, block: int, step: int, before: Mask | None) -> Mask | None:
        """Mark the links (links, runs) in a burst of loss. All algorithms meet the same bursts."""
        if self._network.burst is None:
            return None
        streams = Streams.of_nodes(key(seed, "bursts", block, step), self._nodes)
        draws = uniforms(streams.split(self.links.of), (len(self._loss), 2, self._runs))
        return self._network.next_bursts(self._loss[:, None], before, draws.swapaxes(0, 1))

    def begin(self, seed: int, address: tuple[str, int, int], in_burst: Mask | None) -> None:
        """Begin the step at an `address` (algorithm, block, step), with that step's `bursts`."""
        self._step, self._in_burst = address[-1], in_burst
        if not self._network.is_perfect:
            self._due = self._step + self._delay.astype(np.int64)
            self._open = ~self._network.blocked(*self._ends, self._step, self._due)
            self._losses = Streams.of_nodes(key(seed, "loss", *address), self._nodes)
            self._spent = np.zeros((len(self._due) * self._is_rationed, self._runs), np.int64)

    def carry(self, message: Transmissions, slot: Slot) -> list[Packet]:
        """Count a message, and give the packets that will reach their receivers."""
        sending, (of, receivers) = message.sending, message.copies
        links = self._find(message.senders[of], receivers)
        counts = np.full(len(sending), self._runs) if message.runs is None else sending.sum(axis=1)
        wanted = counts[of]
        if message.runs is not None and not wanted.all():
            of, receivers, links, wanted = (a[wanted > 0] for a in (of, receivers, links, wanted))
        if not len(of):
            return []
        frames, numbers = encode(message, sending, self._codecs)
        form = message.kind, numbers, frames.shape[1]
        if len(frames) == sending.size:
            picks = self._runs * of[:, None] + np.arange(self._runs)
        else:
            picks = (sending.cumsum().reshape(sending.shape) * sending - 1).take(of, axis=0)
        packet = Packet(self._ends[0][links], receivers, picks, frames, slot, self._step)
        if self._network.is_perfect:
            on_air = counts * (np.bincount(of, minlength=len(counts)) > 0)
            self.ledger.book(form, message.senders, on_air, links, wanted)
            return [packet]

        admitted = self._admit(links, picks >= 0, frames.shape[1])
        arrived = admitted & self._survivors(links)
        carried, delivered = admitted.sum(axis=1), arrived.sum(axis=1)
        firsts = np.flatnonzero(np.diff(of, prepend=-1))
        on_air = np.logical_or.reduceat(admitted, firsts).sum(axis=1)
        outcomes = carried, carried - delivered, wanted - carried
        self.ledger.book(form, message.senders[of[firsts]], on_air, links, *outcomes)
        packet = packet._replace(picks=np.where(arrived, picks, -1))
        dues = np.where(delivered > 0, self._due[links], -1)
        return [packet.part(dues == d)._replace(due=d) for d in sorted(set(dues.tolist()) - {-1})]

    def _admit(self, links: Array, wanted: Mask, size: int) -> Mask:
        """Mark the runs in which each copy's link has room for it: first come, first served."""
        if not self._is_rationed:
            return wanted
        order = np.argsort(links, kind="stable")
        queued = wanted[order].cumsum(axis=0)
        queued -= (queued - wanted[order])[links[order].searchsorted(links[order])]
        needed = self._spent[links] + size * queued[np.argsort(order)]
        admitted = wanted & (needed <= self._budget[links, None])
        np.add.at(self._spent, links, size * admitted)
        return admitted

    def _survivors(self, links: Array) -> Mask:
        spared = self._open[links, None]
        if self._in_burst is not None:
            return spared & ~self._in_burst[links]
        draws = uniforms(self._losses.split(self.links.of[links]), (len(links), self._runs))
        return spared & (draws >= self._loss[links, None])

    def _find(self, places: Array, receivers: Array) -> Array:
        keys = _link_keys(places, receivers)
        links = self._keys.searchsorted(keys)
        if (strangers := self._keys[links] != keys).any():
            names = dict(enumerate(self._network.topology.names))
            sender, stranger = self._nodes[places[strangers][0]], int(receivers[strangers][0])
            raise SimulationError(
                f"node {names[sender]} sent a message to node "
                f"{names.get(stranger, stranger)}, which is not its neighbour"
            )
        return links


def _link_keys(senders: Array, receivers: Array) -> Array:
    return receivers + senders * 2**32
