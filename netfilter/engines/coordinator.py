"""The coordinator feeds sensors to an engine, collects what the nodes estimate, and checkpoints.

It alone holds the truth, and it takes no part in fusion.
"""

import itertools
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from netfilter.capacity import keep_freed_memory
from netfilter.engines.deployment import Deployment, Resumption, Snapshot, StepInput, StepOutput
from netfilter.engines.engine import Engine, Process, WorkerGroup, WorkersLostError
from netfilter.errors import SimulationError
from netfilter.models.world import Scene, World

_MOST_SETBACKS = 30
"""Losses of a group in a row, with no step gained, after which a block is given up."""
_WORK_PER_CHECKPOINT = 20
"""Checkpoints are spaced so that they take at most about a twentieth of the time."""


class Outcome(NamedTuple):
    """One step of one block of runs."""

    runs: range
    step: int
    scene: Scene
    output: StepOutput


class Journal(Protocol):
    """Where an experiment's outcomes and checkpoints go."""

    steps: int
    checkpoint_seconds: float

    @property
    def deployment(self) -> Deployment: ...

    @property
    def world(self) -> World: ...

    def runs(self, block: int) -> range: ...

    @property
    def has_progress(self) -> bool: ...

    def unfinished_blocks(self) -> Iterator[int]: ...

    def is_complete(self) -> bool: ...

    def rewind(self, block: int) -> tuple[int, list[bytes]]:
        """Forget what came after the block's last checkpoint, and give its steps and states."""

    def add(self, block: int, outcome: Outcome) -> None: ...

    def commit(self, block: int, snapshot: Snapshot, processes: list[Process]) -> None: ...


class Listener(Protocol):
    def say(self, text: str) -> None: ...

    def advance(self, run_steps: int) -> None: ...


AnyJournal = TypeVar("AnyJournal", bound=Journal)


def coordinate(
    journals: Sequence[AnyJournal], engine: Engine, listener: Listener
) -> Iterator[AnyJournal]:
    """Run all unfinished blocks, as many at once as the engine has room for.

    Each journal is yielded when it is complete.
    """
    complete = [journal for journal in journals if journal.has_progress and journal.is_complete()]
    yield from complete
    jobs = (
        _Job(number, journal, block, engine, listener)
        for number, journal in enumerate(journals)
        if journal not in complete
        for block in journal.unfinished_blocks()
    )
    keep_freed_memory()
    active: list[_Job] = []
    is_announced = False
    while True:
        while (not active or engine.has_room()) and (fresh := next(jobs, None)):
            fresh.start()
            active.append(fresh)
        if not active:
            return
        if not is_announced:
            listener.say(_describe_processes([job.group for job in active]))
            is_announced = True
        # Going to the back of the line keeps a quick block from starving the others.
        job = active.pop(engine.next_ready([job.group for job in active]))
        if job.advance():
            active.append(job)
        elif journals[job.number].is_complete():
            yield journals[job.number]


def _describe_processes(groups: list[WorkerGroup]) -> str:
    processes = {process for group in groups for process in group.processes}
    machines = len({process.machine for process in processes})
    where = f" on {machines} machines" if machines > 1 else ""
    return f"Running {len(groups[0].processes)} node(s) in {len(processes)} process(es){where}"


class _Job:
    """One block of one experiment, which outlives the groups that work on it."""

    def __init__(
        self,
        number: int,
        journal: Journal,
        block: int,
        engine: Engine,
        listener: Listener,
    ):
        self.number, self._journal, self._block = number, journal, block
        self._deployment, self._engine, self._listener = journal.deployment, engine, listener
        self._runs, self._steps = journal.runs(block), journal.steps
        self._furthest = self._setbacks = 0
        self._checkpoint_due = time.monotonic() + journal.checkpoint_seconds

    def start(self) -> None:
        """Go on from the last checkpoint, and simulate the world again up to there."""
        done, states = self._journal.rewind(self._block)
        self._furthest = max(self._furthest, done)
        self._scenes = enumerate(self._journal.world.scenes(self._runs))
        earlier = itertools.starmap(self._step_input, itertools.islice(self._scenes, done))
        recent = list(deque(earlier, self._deployment.max_age))
        resumption = Resumption(len(self._runs), states, recent)
        while True:
            try:
                self.group = self._engine.acquire(self._deployment, resumption)
                break
            except WorkersLostError as loss:
                self._note_setback(loss)
        self._in_flight = deque[tuple[int, Scene]]()
        self._submit()

    def advance(self) -> bool:
        """Collect one step, and tell whether there are more."""
        try:
            output, snapshot = self.group.collect()
        except WorkersLostError as loss:
            self._engine.release(self.group)
            self._note_setback(loss)
            self.start()
            return True
        step, scene = self._in_flight.popleft()
        self._submit()
        self._journal.add(self._block, Outcome(self._runs, step, scene, output))
        if step >= self._furthest:
            self._furthest, self._setbacks = step + 1, 0
            self._listener.advance(len(self._runs))
        if snapshot:
            self._commit(snapshot)
        if not self._in_flight:
            self._engine.release(self.group)
        return bool(self._in_flight)

    def _step_input(self, step: int, scene: Scene) -> StepInput:
        return StepInput(self._runs.start, step, scene.observations, scene.regressors, scene.inputs)

    def _submit(self) -> None:
        room = self.group.steps_ahead - len(self._in_flight)
        for step, scene in itertools.islice(self._scenes, room):
            is_last, is_due = step + 1 == self._steps, time.monotonic() >= self._checkpoint_due
            if is_due:
                self._checkpoint_due = time.monotonic() + self._journal.checkpoint_seconds
            self._in_flight.append((step, scene))
            step_input = self._step_input(step, scene)
            self.group.submit(
                step_input._replace(wants_snapshot=is_last or is_due, is_last=is_last)
            )

    def _commit(self, snapshot: Snapshot) -> None:
        started = time.monotonic()
        self._journal.commit(self._block, snapshot, self.group.processes)
        if self._journal.checkpoint_seconds:
            pause = _WORK_PER_CHECKPOINT * (time.monotonic() - started)
            self._checkpoint_due = max(self._checkpoint_due, started + pause)

    def _note_setback(self, loss: WorkersLostError) -> None:
        self._setbacks += 1
        if self._setbacks > _MOST_SETBACKS:
            raise SimulationError(
                f"actors were lost {self._setbacks} times at step {self._furthest + 1} ({loss}). "
                "If they run out of memory, use fewer particles or a smaller block_runs"
            )
        self._checkpoint_due = 0.0  # where one actor has died, more may follow
        self._listener.say(f"Lost an actor ({loss}); going on from the last checkpoint")
