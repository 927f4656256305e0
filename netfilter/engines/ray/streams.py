"""How actors hear from each other, without a word from the driver.

In each span, an actor calls a streaming method of every actor that it listens to, and that method
yields the span's messages as they are made. This costs half of what a call for each message does.
"""

import math
import threading
from collections.abc import Iterator, Mapping
from queue import SimpleQueue
from typing import Any

Epoch = tuple[int, float]
"""The number of a group, and the first step of a span. For one actor it only ever rises."""


class PeerStoppedError(Exception):
    """Another actor has failed or died, which is the real cause."""


class Outboxes:
    """An actor's messages on their way out. One thread puts them in, and others stream them."""

    def __init__(self) -> None:
        self._boxes: dict[tuple[Epoch, int], SimpleQueue[bytes | None]] = {}
        self._ended: Epoch = -1, 0
        self._lock = threading.Lock()

    def put(self, epoch: Epoch, receiver: int, content: bytes) -> None:
        self._box(epoch, receiver).put(content)

    def stream(self, epoch: Epoch, receiver: int) -> Iterator[bytes]:
        """Yield a span's messages for one receiver, until the span has ended."""
        box = self._box(epoch, receiver)
        while (content := box.get()) is not None:
            yield content
        with self._lock:
            self._boxes.pop((epoch, receiver), None)

    def end(self, epoch: Epoch) -> None:
        """End the streams up to a span, each after what it holds, and forget earlier groups'."""
        with self._lock:
            self._ended = max(self._ended, epoch)
            for (own, receiver), box in list(self._boxes.items()):
                if own <= epoch:
                    box.put(None)
                if own[0] < epoch[0]:
                    del self._boxes[own, receiver]

    def abandon(self, group: int) -> None:
        """End all of a group's streams, so that no peer waits for ever."""
        self.end((group, math.inf))

    def _box(self, epoch: Epoch, receiver: int) -> SimpleQueue[bytes | None]:
        with self._lock:
            if (epoch, receiver) not in self._boxes:
                self._boxes[epoch, receiver] = SimpleQueue()
                if epoch <= self._ended:
                    self._boxes[epoch, receiver].put(None)
            return self._boxes[epoch, receiver]


class StreamingPeers:
    """The other actors of a group, as one of them sees them."""

    def __init__(self, outboxes: Outboxes, number: int, sources: Mapping[int, Any]):
        """Take the handle of each actor that this one hears from, by its number in the group."""
        self._outboxes, self._number, self._sources = outboxes, number, sources

    def begin(self, epoch: Epoch) -> None:
        self._epoch, self._streams = epoch, dict[int, Any]()

    def send(self, receiver: int, content: bytes) -> None:
        self._outboxes.put(self._epoch, receiver, content)

    def receive(self, sender: int) -> bytes:
        import ray

        if sender not in self._streams:
            method = self._sources[sender].stream.options(concurrency_group="streams")
            self._streams[sender] = method.remote(self._epoch, self._number)
        try:
            return ray.get(next(self._streams[sender]))
        except (StopIteration, ray.exceptions.RayError) as error:
            raise PeerStoppedError(type(error).__name__) from None
