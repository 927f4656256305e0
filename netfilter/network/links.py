"""The one layer that carries every message: it checks, encodes, counts and loses them."""

from dataclasses import dataclass

import numpy as np

from netfilter.errors import SimulationError
from netfilter.network.ledger import Ledger
from netfilter.network.messages import Message
from netfilter.network.topology import Topology
from netfilter.network.wire import Codecs, Packet, encode


@dataclass(frozen=True)
class Network:
    topology: Topology
    loss: float = 0.0
    """The chance that a link drops a message, independently of all others."""

    def carry(
        self,
        sender: int,
        message: Message,
        codecs: Codecs,
        ledger: Ledger,
        losses: np.random.Generator | None,
    ) -> list[Packet]:
        """The packets that reach their receivers. Lossless links need no `losses` stream."""
        self._check_receivers(sender, message.to)
        sending = np.ones(len(message.values), np.bool_) if message.runs is None else message.runs
        sent = int(np.count_nonzero(sending))
        if not sent or not message.to:
            return []
        frames, numbers = encode(message, sending, codecs)
        whole = frames.tobytes()  # one object for all receivers, which is serialized once
        packets, delivered = [], {}
        for receiver in message.to:
            arrived = sending
            if losses is not None:
                arrived = sending & (losses.random(len(sending)) >= self.loss)
            delivered[receiver] = int(np.count_nonzero(arrived))
            if delivered[receiver]:
                payload = (
                    whole if delivered[receiver] == sent else frames[arrived[sending]].tobytes()
                )
                packets.append(Packet(sender, receiver, arrived.tobytes(), payload))
        ledger.record(sender, message.kind, sent, numbers, frames.shape[1], delivered)
        return packets

    def _check_receivers(self, sender: int, receivers: tuple[int, ...]) -> None:
        if strangers := set(receivers).difference(self.topology.neighbours[sender]):
            names = self.topology.names
            raise SimulationError(
                f"node {names[sender]} sent a message to node {names[min(strangers)]}, "
                "which is not its neighbour"
            )
