"""An experiment in progress, on disk: its plan, each step's scores, and its checkpoints."""

import json
import math
import shutil
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tomllib import TOMLDecodeError

from netfilter.engines.checkpoints.files import Checkpoints, damaged
from netfilter.engines.coordinator import Outcome
from netfilter.engines.deployment import Deployment, Snapshot
from netfilter.engines.engine import Process
from netfilter.errors import blaming
from netfilter.models.world import World
from netfilter.study.experiment import Experiment
from netfilter.study.plans import as_begun, plan_of
from netfilter.study.score_files import ScoreFiles, ScoresInMemory
from netfilter.study.scoring import Score, Scorer, completed
from netfilter.study.storage import check_version
from netfilter.writing import atomically

FORMAT_VERSION = 6
_LARGEST_IN_MEMORY = 64 * 2**20


class Journal:
    """What the coordinator is given of an experiment, and where it leaves the outcomes."""

    def __init__(self, experiment: Experiment, folder: Path, durable: bool, recovers: bool):
        """Check any stored plan. It is `durable` to outlive this process, and `recovers` actors."""
        self.experiment, self.folder, self._durable = experiment, folder, durable
        self.steps = experiment.scenario.steps
        interval = experiment.scenario.output.checkpoint_seconds
        self.checkpoint_seconds = interval if durable or recovers else math.inf
        is_small = not durable and experiment.sizes.scores <= _LARGEST_IN_MEMORY
        self._scores = ScoresInMemory() if is_small else ScoreFiles(folder, durable)
        self._scorers: dict[int, Scorer] = {}
        self._added: dict[int, int] = {}
        if (path := folder / "plan.json").exists():
            try:
                stored = json.loads(path.read_bytes())
                with blaming(path):
                    check_version(stored["format_version"], FORMAT_VERSION)
                begun = as_begun(stored["scenario"], stored["inputs"], experiment, folder.parent)
                self.experiment = replace(
                    begun, block_runs=int(stored.get("block_runs", begun.block_runs))
                )
            except (
                json.JSONDecodeError,
                TOMLDecodeError,
                UnicodeError,
                KeyError,
                TypeError,
            ) as error:
                raise damaged(path, error) from None

    @property
    def deployment(self) -> Deployment:
        return self.experiment.deployment

    @property
    def world(self) -> World:
        return self.experiment.world

    @cached_property
    def checkpoints(self) -> Checkpoints:
        topology, count = self.experiment.network.topology, len(self.experiment.algorithms)
        return Checkpoints(self.folder, topology, count, self.steps, self._durable)

    @property
    def has_progress(self) -> bool:
        return (self.folder / "progress").exists()

    def runs(self, block: int) -> range:
        return self.experiment.block(block)

    def open(self, blocks: int) -> None:
        """Get ready for work, in about so many blocks unless some are begun."""
        if not self.has_progress:
            self.experiment = self.experiment.in_blocks(blocks)
        for stray in self.folder.glob(".*"):  # what a killed process was writing
            stray.unlink()
        if self._durable:  # a plan that is there may state an earlier format
            scenario, inputs = plan_of(self.experiment)
            plan = {"format_version": FORMAT_VERSION, "scenario": scenario, "inputs": inputs}
            plan["block_runs"] = self.experiment.block_runs
            with atomically(self.folder / "plan.json", durable=True) as path:
                path.write_text(json.dumps(plan, indent=1), encoding="utf-8")
        self.folder.mkdir(parents=True, exist_ok=True)

    def discard(self) -> None:
        vars(self).pop("checkpoints", None)
        self._scores = ScoresInMemory()
        shutil.rmtree(self.folder, ignore_errors=True)

    def run_steps_done(self) -> int:
        reached = self.checkpoints.reached if self.has_progress else {}
        return sum(len(self.experiment.block(block)) * steps for block, steps in reached.items())

    def unfinished_blocks(self) -> Iterator[int]:
        reached, steps = self.checkpoints.reached, self.steps
        return (n for n in range(self.experiment.block_count) if reached.get(n, 0) < steps)

    def is_complete(self) -> bool:
        return next(self.unfinished_blocks(), None) is None

    def rewind(self, block: int) -> tuple[int, list[bytes]]:
        states, bookmark = self.checkpoints.load(block)
        mark, memory = bookmark or (0, None)
        self._scores.cut(block, mark)
        self._scorers[block] = Scorer(self.experiment.scoring, memory)
        return self.checkpoints.reached.get(block, 0), states

    def add(self, block: int, outcome: Outcome) -> None:
        self._scores.append(block, list(self._scorers[block].scores(outcome)))
        self._added[block] = outcome.step + 1

    def commit(self, block: int, snapshot: Snapshot, processes: list[Process]) -> None:
        steps = self._added.pop(block)
        bookmark = self._scores.secure(block), self._scorers[block].memory
        self.checkpoints.remarks["node_processes"] = " ".join(str(p.pid) for p in processes)
        self.checkpoints.remarks["node_machines"] = " ".join(p.machine for p in processes)
        self.checkpoints.commit(block, steps, snapshot, bookmark)
        if steps == self.steps:
            del self._scorers[block]

    def scores(self, block: int) -> Iterator[list[Score]]:
        """Read the scores of each step of a finished block."""
        diagnostics = self.experiment.scenario.output.diagnostics
        return (completed(each, diagnostics) for each in self._scores.read(block, self.steps))
