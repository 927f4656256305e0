"""What a node receives in one round."""

from collections import UserList
from collections.abc import Generator, Iterable
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from netfilter.arrays import Array, Mask, field_size
from netfilter.errors import SimulationError
from netfilter.network.messages import Delivery, Kind, Transmissions


class Message:
    """One message in an inbox."""

    sender: int
    """The number of the neighbour that sent it."""
    origin: int
    """The number of the node that it first came from, if it was forwarded, or else the sender."""
    values: Array
    """Its reals, shape (runs, reals), with NaN in the runs where it did not arrive."""
    arrived: Mask
    """The runs in which it arrived, shape (runs,)."""

    def __init__(self, delivery: Delivery):
        self.delivery, self.kind = delivery, delivery.kind
        self.sender, self.origin = delivery.senders.item(), delivery.origins.item()
        self.values, self.arrived = delivery.values[0], delivery.arrived[0]

    def or_else(self, fallback: Array) -> Array:
        """Give the values in the shape of `fallback`, which fills the runs where none arrived."""
        return self.delivery.or_else(fallback)


class Layers(NamedTuple):
    """An inbox as each node's first copy, each node's second, and so on.

    A node with fewer copies than another has nothing arrive in the layers that are left.
    """

    origins: Array
    """The node that each copy first came from, shape (layers, nodes)."""
    arrived: Mask
    """The rows in which it arrived, shape (layers, rows)."""
    values: Array
    """The payloads, shape (layers, rows, ...), with NaN where nothing arrived."""


class _Round:
    """One round's deliveries, and the messages that are made of them when first needed."""

    def __init__(self, deliveries: list[Delivery]):
        self.deliveries = deliveries

    @classmethod
    def of(cls, message: Message) -> "_Round":
        alone = cls([message.delivery])
        alone.messages = [message]
        return alone

    @cached_property
    def messages(self) -> list[Message]:
        copies = [d.select(slice(n, n + 1)) for d in self.deliveries for n in range(len(d.senders))]
        copies.sort(key=lambda copy: (copy.senders.item(), copy.order.item()))
        return list(map(Message, copies))


class Inbox(UserList[Message]):
    """A list of messages, sorted by sender and then in the order sent.

    The messages are made only when the list is first read. Until then they stay in bulk, which is
    how the node's verbs take them, for one node or for many.
    """

    def __init__(self, messages: Iterable[Message] = ()):
        self.data = list(messages)
        self._rounds: list[_Round] = []

    @classmethod
    def delivered(cls, deliveries: list[Delivery]) -> "Inbox":
        return cls._of_rounds([_Round(deliveries)] if deliveries else [])

    @classmethod
    def _of_rounds(cls, rounds: list[_Round]) -> "Inbox":
        inbox = object.__new__(cls)
        inbox._rounds = rounds
        return inbox

    @classmethod
    def of(cls, messages: Iterable[Message]) -> "Inbox":
        return messages if isinstance(messages, cls) else cls(messages)

    @cached_property
    def data(self) -> list[Message]:  # type: ignore[override]
        return [message for each in self._rounds for message in each.messages]

    @property
    def measurements(self) -> "Inbox":
        """The messages that `send_measurement` made."""
        return self._of_kind(Kind.MEASUREMENT)

    @property
    def summaries(self) -> "Inbox":
        """The messages that `send_summary` and `send` made."""
        return self._of_kind(Kind.SUMMARY)

    @property
    def estimates(self) -> "Inbox":
        """The messages that `send_estimate` made."""
        return self._of_kind(Kind.ESTIMATE)

    def or_else(self, fallback: Array) -> Array:
        """Give the last values that arrived in each run, in the shape of `fallback`, or else it."""
        for delivery in self.deliveries:
            fallback = delivery.or_else(fallback)
        return fallback

    def __add__(self, other: Iterable[Message]) -> "Inbox":
        return Inbox._of_rounds(self._in_bulk + Inbox.of(other)._in_bulk)

    __iadd__ = __add__

    def __copy__(self) -> "Inbox":
        return self + Inbox()

    # What follows serves the node's verbs.

    @property
    def deliveries(self) -> list[Delivery]:
        return [delivery for each in self._in_bulk for delivery in each.deliveries]

    def layers(self, nodes: int, like: Array) -> Layers:
        """Lay the copies out for so many nodes, in the shape and the type of `like` (rows, ...)."""
        deliveries, width = self.deliveries, like[0].size * field_size(like)
        for delivery in deliveries:
            if (size := delivery.table.shape[1]) != width:
                raise SimulationError(f"a message holds {size} reals, where {width} were expected")
        if nodes == len(deliveries) == 1:  # the copies are the layers already
            (only,) = deliveries
            values = only.values.view(like.dtype).reshape(-1, *like.shape)
            return Layers(only.origins[:, None], only.arrived, values)
        places = [
            np.arange(len(d.receivers)) - d.receivers.searchsorted(d.receivers) for d in deliveries
        ]
        depths = [int(each.max()) + 1 for each in places]
        origins = np.zeros((sum(depths), nodes), np.int64)
        picks = np.full((len(origins), nodes, len(like) // nodes), -1)
        values = np.empty((len(origins), *like.shape), like.dtype)
        reals, first = values.view(np.float64).reshape(*picks.shape, width), 0
        for delivery, layer, depth in zip(deliveries, places, depths, strict=True):
            own, first = slice(first, first + depth), first + depth
            origins[own][layer, delivery.receivers] = delivery.origins
            picks[own][layer, delivery.receivers] = delivery.picks
            delivery.table.take(picks[own], axis=0, out=reals[own], mode="wrap")
        return Layers(origins, (picks >= 0).reshape(len(origins), len(like)), values)

    @property
    def _in_bulk(self) -> list[_Round]:
        """Once the list has been read it may have been changed, and then it alone counts."""
        return list(map(_Round.of, self.data)) if "data" in vars(self) else self._rounds

    def _of_kind(self, kind: Kind) -> "Inbox":
        if "data" not in vars(self) and all(
            d.kind == kind for each in self._rounds for d in each.deliveries
        ):
            return Inbox._of_rounds(self._rounds)
        rounds = ([d for d in each.deliveries if d.kind == kind] for each in self._in_bulk)
        return Inbox._of_rounds([_Round(deliveries) for deliveries in rounds if deliveries])


Result = TypeVar("Result")
Rounds: TypeAlias = Generator[list[Transmissions], Inbox, Result]
"""Node-local code. Each `yield` sends one round of messages, and returns that round's inbox."""
