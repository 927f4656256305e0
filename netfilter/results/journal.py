"""An experiment in progress, on disk: its plan, each step's scores, and its checkpoints."""

import json
import math
import shutil
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from tomllib import TOMLDecodeError

from netfilter.engines.checkpoints import Checkpoints, damaged, sealed, unsealed
from netfilter.engines.coordinator import Outcome
from netfilter.engines.deployment import Snapshot
from netfilter.engines.engine import Process
from netfilter.results.plans import plan_of, require_same_plan
from netfilter.results.scoring import Score, Scorer
from netfilter.results.storage import check_version
from netfilter.scenario.experiment import Experiment
from netfilter.scenario.files import blaming
from netfilter.writing import atomically, sync

FORMAT_VERSION = 1


class Journal:
    def __init__(self, experiment: Experiment, folder: Path, durable: bool, recovers: bool):
        """It is `durable` if it must outlive this process, and `recovers` if actors can die."""
        self.experiment, self.folder, self._durable = experiment, folder, durable
        interval = experiment.scenario.output.checkpoint_seconds
        self.checkpoint_seconds = interval if durable or recovers else math.inf
        self._scorers: dict[int, Scorer] = {}
        self._added: dict[int, int] = {}
        if (path := folder / "plan.json").exists():
            try:
                stored = json.loads(path.read_bytes())
                with blaming(path):
                    check_version(stored["format_version"], FORMAT_VERSION)
                require_same_plan(stored["scenario"], stored["inputs"], experiment, folder.parent)
            except (
                json.JSONDecodeError,
                TOMLDecodeError,
                UnicodeError,
                KeyError,
                TypeError,
            ) as error:
                raise damaged(path, error) from None

    @cached_property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.folder, self.experiment, self._durable)

    @property
    def has_progress(self) -> bool:
        return (self.folder / "progress").exists()

    def open(self) -> None:
        for stray in self.folder.glob(".*"):  # what a killed process was writing
            stray.unlink()
        if self._durable and not (self.folder / "plan.json").exists():
            scenario, inputs = plan_of(self.experiment)
            plan = {"format_version": FORMAT_VERSION, "scenario": scenario, "inputs": inputs}
            with atomically(self.folder / "plan.json", durable=True) as path:
                path.write_text(json.dumps(plan, indent=1), encoding="utf-8")
        self.folder.mkdir(parents=True, exist_ok=True)

    def discard(self) -> None:
        vars(self).pop("checkpoints", None)
        shutil.rmtree(self.folder, ignore_errors=True)

    def run_steps_done(self) -> int:
        reached = self.checkpoints.reached if self.has_progress else {}
        return sum(len(self.experiment.block(block)) * steps for block, steps in reached.items())

    def unfinished_blocks(self) -> Iterator[int]:
        reached, steps = self.checkpoints.reached, self.experiment.scenario.steps
        return (n for n in range(self.experiment.block_count) if reached.get(n, 0) < steps)

    def is_complete(self) -> bool:
        return next(self.unfinished_blocks(), None) is None

    def rewind(self, block: int) -> tuple[int, list[bytes]]:
        stations, bookmark = self.checkpoints.load(block)
        size, memory = bookmark or (0, None)
        with self._scores(block).open("ab") as file:
            if file.tell() < size:
                raise damaged(self._scores(block), ValueError("it is cut short"))
            file.truncate(size)
        self._scorers[block] = Scorer(self.experiment, memory)
        return self.checkpoints.reached.get(block, 0), stations

    def add(self, block: int, outcome: Outcome) -> None:
        """A record is its length as 8 bytes, and the sealed scores."""
        parts = sealed(list(self._scorers[block].scores(outcome)))
        with self._scores(block).open("ab") as file:
            file.writelines([sum(map(len, parts)).to_bytes(8, "little"), *parts])
        self._added[block] = outcome.step + 1

    def commit(self, block: int, snapshot: Snapshot, processes: list[Process]) -> None:
        if self._durable:
            sync(self._scores(block))
        steps = self._added.pop(block)
        bookmark = self._scores(block).stat().st_size, self._scorers[block].memory
        self.checkpoints.remarks["node_processes"] = " ".join(str(p.pid) for p in processes)
        self.checkpoints.remarks["node_machines"] = " ".join(p.machine for p in processes)
        self.checkpoints.commit(block, steps, snapshot, bookmark)
        if steps == self.experiment.scenario.steps:
            del self._scorers[block]

    def scores(self, block: int) -> Iterator[list[Score]]:
        """Of each step of a finished block."""
        path = self._scores(block)
        try:
            with path.open("rb") as file:
                most = path.stat().st_size
                for _ in range(self.experiment.scenario.steps):
                    yield unsealed(file.read(min(int.from_bytes(file.read(8), "little"), most)))
        except (FileNotFoundError, ValueError) as error:
            raise damaged(path, error) from None

    def _scores(self, block: int) -> Path:
        return self.folder / f"block-{block}.scores"
