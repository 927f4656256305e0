"""The actors that run one block together.

Each round is one call for each actor, whose arguments are references to its neighbours' mail. So
the driver only schedules: it submits some steps ahead and never opens a message.
"""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from netfilter.engines.deployment import Resumption, Snapshot, StepInput, StepOutput
from netfilter.engines.engine import Process, WorkersLostError
from netfilter.engines.ray.layout import Layout
from netfilter.errors import SimulationError


class StepTimeout:
    """How long a step may take before its actors count as hung. It learns from the steps so far."""

    seconds = 600.0

    def observe(self, seconds: float) -> None:
        self.seconds = max(self.seconds, 20 * seconds)


class _Submitted(NamedTuple):
    earlier: list[Any]
    """All calls before the last round, in order."""
    outputs: list[Any]
    snapshots: list[Any]


class RayGroup:
    def __init__(
        self,
        actors: list[Any],
        processes: list[Process],
        layout: Layout,
        plan_reference: Any,
        resumption: Resumption,
        timeout: StepTimeout,
    ):
        self.actors, self._layout, self._timeout = actors, layout, timeout
        self.processes = [processes[partition] for partition in layout.placement]
        self._order = np.argsort(np.concatenate(layout.nodes))
        self._submitted = deque[_Submitted]()
        self._waiting_since = time.monotonic()
        self._joinings = []
        for index, (actor, nodes) in enumerate(zip(actors, layout.nodes, strict=True)):
            states = [resumption.states[node] for node in nodes if resumption.states]
            recent = [step_input.seen_by(nodes) for step_input in resumption.recent]
            own = Resumption(resumption.runs, states, recent)
            listeners = layout.listeners[index]
            self._joinings.append(actor.join.remote([plan_reference], index, listeners, own))
        self._beginnings, self._deliveries = (
            [
                getattr(actor, method).options(num_returns=len(listeners) or 1)
                for actor, listeners in zip(actors, layout.listeners, strict=True)
            ]
            for method in ("begin_step", "deliver")
        )

    @property
    def awaited(self) -> Any:
        return self._submitted[0].outputs[-1]

    @property
    def seconds_left(self) -> float:
        return max(self._waiting_since + self._timeout.seconds - time.monotonic(), 0)

    def submit(self, step_input: StepInput) -> None:
        shared = ray.put(step_input.regressors)
        step_input = step_input._replace(regressors=np.empty(0))
        calls = [
            method.remote(step_input.seen_by(nodes), shared)
            for method, nodes in zip(self._beginnings, self._layout.nodes, strict=True)
        ]
        earlier, self._joinings = self._joinings, []
        endings = [actor.finish_step for actor in self.actors]
        for methods in [self._deliveries] * (self._layout.rounds - 1) + [endings]:
            inboxes: list[list[Any]] = [[] for _ in methods]
            for call, listeners in zip(calls, self._layout.listeners, strict=True):
                bundles = call if isinstance(call, list) else [call]
                earlier.append(bundles[0])
                for bundle, listener in zip(bundles, listeners, strict=False):
                    inboxes[listener].append(bundle)
            calls = [method.remote(*inbox) for method, inbox in zip(methods, inboxes, strict=True)]
        snapshots = [
            a.snapshot.remote(step_input.is_last) for a in self.actors if step_input.wants_snapshot
        ]
        self._submitted.append(_Submitted(earlier, calls, snapshots))

    def collect(self) -> tuple[StepOutput, Snapshot | None]:
        step = self._submitted.popleft()
        try:
            parts = ray.get(step.outputs, timeout=self.seconds_left + 5)
            snapshots = ray.get(step.snapshots, timeout=self._timeout.seconds)
        except GetTimeoutError:
            for actor in self.actors:
                ray.kill(actor)
            waited, self._timeout.seconds = self._timeout.seconds, 2 * self._timeout.seconds
            raise WorkersLostError(f"a step did not end within {waited:.0f} s") from None
        except RayError:
            raise self._first_failure(step) from None
        self._timeout.observe(time.monotonic() - self._waiting_since)
        self._waiting_since = time.monotonic()
        output = StepOutput.joined(parts).of_nodes(self._order)
        if not snapshots:
            return output, None
        states = [frozen for snapshot in snapshots for frozen in snapshot.states]
        ordered = [states[place] for place in self._order if states]
        return output, Snapshot(ordered, [snapshot.tallies[0] for snapshot in snapshots])

    def _first_failure(self, step: _Submitted) -> Exception:
        """Find the first failure, which is the cause. Those after it only follow from it."""
        for call in (*step.earlier, *step.outputs, *step.snapshots):
            try:
                ray.get(call, timeout=self._timeout.seconds)
            except RayError as error:
                cause: BaseException = error
                while isinstance(cause, RayTaskError):
                    cause = cause.cause
                if isinstance(cause, RayError):
                    return WorkersLostError(type(cause).__name__)
                if isinstance(cause, SimulationError | MemoryError):
                    return cause
                return SimulationError(f"an actor failed: {error}")
        return WorkersLostError("its results were lost")
