"""The actors that run one block together. The driver makes one call to each for a whole span."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import RayError

from netfilter.engines.engine import WorkersLostError
from netfilter.engines.ray.layout import Layout
from netfilter.engines.ray.streams import PeerStoppedError
from netfilter.engines.simulation import Receipt, Span, Start


class SpanTimeout:
    """How long a span may take before its actors count as hung. It learns from those so far."""

    seconds = 600.0

    def observe(self, seconds: float) -> None:
        self.seconds = max(self.seconds, 20 * seconds)


class RayGroup:
    def __init__(
        self,
        number: int,
        actors: list[Any],
        layout: Layout,
        references: Sequence[list[Any]],
        start: Start,
        timeout: SpanTimeout,
    ):
        """Have the actors join, each with the `references` to its parts of the layout."""
        self._actors, self._timeout = actors, timeout
        self._submitted = deque[list[Any]]()
        self._waiting_since = time.monotonic()
        for actor, own, nodes, sources in zip(
            actors, references, layout.nodes, layout.sources, strict=True
        ):
            states = [start.states[node] for node in nodes] if start.states else []
            memory = start.memory if actor is actors[0] else None
            own_start = start._replace(states=states, memory=memory)
            peers = {source: actors[source] for source in sources}
            actor.join.remote(number, own, peers, own_start)

    @property
    def awaited(self) -> Any:
        """The first actor's oldest call. It hears from all others, and so fails when any does."""
        return self._submitted[0][0]

    @property
    def seconds_left(self) -> float:
        return max(self._waiting_since + self._timeout.seconds - time.monotonic(), 0)

    def submit(self, span: Span) -> None:
        self._submitted.append([actor.run.remote(span) for actor in self._actors])

    def collect(self) -> list[Receipt]:
        calls = self._submitted.popleft()
        if ray.wait(calls, num_returns=len(calls), timeout=self.seconds_left + 5)[1]:
            for actor in self._actors:
                ray.kill(actor)
            waited, self._timeout.seconds = self._timeout.seconds, 2 * self._timeout.seconds
            raise WorkersLostError(f"a step did not end within {waited:.0f} s")
        try:
            results = ray.get(calls, timeout=self._timeout.seconds)
        except RayError as error:
            raise WorkersLostError(type(error).__name__) from None
        if failures := [each for each in results if isinstance(each, Exception)]:
            causes = (each for each in failures if not isinstance(each, PeerStoppedError))
            raise next(causes, WorkersLostError(str(failures[0])))
        self._timeout.observe(time.monotonic() - self._waiting_since)
        self._waiting_since = time.monotonic()
        return results
