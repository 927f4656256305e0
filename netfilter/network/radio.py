"""The one layer that carries every message: it checks, encodes, counts, delays and loses them."""

import math
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.errors import SimulationError
from netfilter.network.ledger import Ledger
from netfilter.network.links import Network
from netfilter.network.messages import Message
from netfilter.network.wire import Codecs, Packet, Slot, encode
from netfilter.randomness import stream


class Radio:
    """One node's transmitter during one step."""

    def __init__(
        self,
        network: Network,
        codecs: Codecs,
        ledger: Ledger,
        seed: int,
        address: tuple[str, int, int, int],
        faded: Mask | None = None,
    ):
        """`address` is (algorithm, block, node, step), and `faded` comes from `Network.faded`."""
        self._network, self._codecs, self._ledger = network, codecs, ledger
        self._seed, self._address, self._faded = seed, address, faded
        _, _, self._sender, self._step = address
        self._listeners = network.topology.listeners[self._sender]
        self._spent: dict[int, Array] = {}

    def carry(self, message: Message, slot: Slot) -> list[Packet]:
        """The packets that will reach their receivers."""
        if message.to is not self._listeners:
            self._check_receivers(message.to)
        sending = np.ones(len(message.values), np.bool_) if message.runs is None else message.runs
        sent = int(np.count_nonzero(sending))
        if not sent or not message.to:
            return []
        frames, numbers = encode(message, sending, self._codecs)
        form = message.kind, numbers, frames.shape[1]
        if self._network.is_perfect:
            self._ledger.sent[self._sender, message.to, form] += sent
            self._ledger.transmitted[self._sender, form] += sent
            payload = sending.tobytes(), frames.tobytes()
            return [Packet(self._sender, message.to, *payload, slot, self._step)]

        # Receivers that fare alike share a packet, which is serialized and decoded once.
        alike: dict[tuple[bytes, int], list[int]] = {}
        on_air = np.zeros_like(sending)
        for receiver in message.to:
            loss, delay, budget = self._network.quality(self._sender, receiver)
            admitted = self._admit(receiver, sending, frames.shape[1], budget)
            arrived = admitted & self._survivors(receiver, len(sending), loss, delay)
            on_air |= admitted
            carried, delivered = int(np.count_nonzero(admitted)), int(np.count_nonzero(arrived))
            self._ledger.book(
                self._sender, receiver, form, carried, carried - delivered, sent - carried
            )
            if delivered:
                alike.setdefault((arrived.tobytes(), self._step + delay), []).append(receiver)
        self._ledger.transmitted[self._sender, form] += int(np.count_nonzero(on_air))
        packets = []
        for (mask, due), receivers in alike.items():
            kept = frames[np.frombuffer(mask, np.bool_)[sending]]
            packets.append(Packet(self._sender, tuple(receivers), mask, kept.tobytes(), slot, due))
        return packets

    def _admit(self, receiver: int, sending: Mask, size: int, budget: float) -> Mask:
        """The runs in which the link has room for the frame: first come, first served."""
        if budget == math.inf:
            return sending
        spent = self._spent.setdefault(receiver, np.zeros(len(sending), np.int64))
        admitted = sending & (spent + size <= budget)
        spent += size * admitted
        return admitted

    def _survivors(self, receiver: int, runs: int, loss: float, delay: int) -> Mask | bool:
        if self._faded is not None:
            spared = ~self._faded[self._listeners.index(receiver)]
        else:
            spared = self._losses.random(runs) >= loss if loss else True
        blocked = self._network.is_blocked(self._sender, receiver, self._step, self._step + delay)
        return False if blocked else spared

    @cached_property
    def _losses(self) -> np.random.Generator:
        return stream(self._seed, "loss", *self._address)

    def _check_receivers(self, receivers: tuple[int, ...]) -> None:
        if strangers := set(receivers).difference(self._listeners):
            names = dict(enumerate(self._network.topology.names))
            stranger = min(strangers)
            raise SimulationError(
                f"node {names[self._sender]} sent a message to node "
                f"{names.get(stranger, stranger)}, which is not its neighbour"
            )
