"""What the messages of one algorithm cost, summed over runs and steps."""

from collections import Counter
from dataclasses import dataclass, field

from netfilter.network.messages import Kind

LINK_COUNTERS = ("messages", "reals", "bytes", "delivered")
RADIO_COUNTERS = ("messages", "reals", "bytes")


@dataclass
class Ledger:
    links: Counter[tuple[str, int, int, Kind]] = field(default_factory=Counter)
    """By (counter, sender, receiver, kind): each copy over each link."""
    radio: Counter[tuple[str, int, Kind]] = field(default_factory=Counter)
    """By (counter, sender, kind): each transmission once, however many neighbours hear it."""

    def record(
        self, sender: int, kind: Kind, sent: int, reals: int, size: int, delivered: dict[int, int]
    ) -> None:
        """Book `sent` frames of `reals` reals and `size` bytes, and what each receiver got."""
        for counter, amount in zip(RADIO_COUNTERS, (sent, sent * reals, sent * size), strict=True):
            self.radio[counter, sender, kind] += amount
            for receiver in delivered:
                self.links[counter, sender, receiver, kind] += amount
        for receiver, amount in delivered.items():
            self.links["delivered", sender, receiver, kind] += amount

    def add(self, other: "Ledger") -> None:
        self.links.update(other.links)
        self.radio.update(other.radio)
