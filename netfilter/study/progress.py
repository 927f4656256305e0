"""The progress bar and the notes of a run, on standard error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console


class Progress:
    def __init__(self, visible: bool):
        self._visible = visible
        self._console = Console(stderr=True, quiet=not visible, markup=False, highlight=False)
        self._display = progress.Progress(
            progress.TextColumn("Filtering"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            redirect_stdout=False,
            disable=not visible,
        )

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def warn(self, text: str) -> None:
        """Print a warning, or raise it as a `UserWarning` if nothing is being printed."""
        if self._visible:
            self.say(f"Warning: {text}")
        else:
            warnings.warn(text, stacklevel=4)

    def advance(self, run_steps: int) -> None:
        self._display.advance(self._display.task_ids[-1], run_steps)

    @contextmanager
    def bar(self, total: int, done: int) -> Iterator[None]:
        self._display.add_task("", total=total, completed=done)
        with self._display:
            yield
