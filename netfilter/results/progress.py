"""The progress bar and the notes of a run, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event
from rich import progress
from rich.console import Console


class Progress:
    def __init__(self, visible: bool):
        self._console = Console(stderr=True, quiet=not visible, markup=False, highlight=False)

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def bar(self, total: int) -> Iterator[Callable[[int], None]]:
        """Yields the function that advances the bar."""
        columns = (
            progress.TextColumn("Filtering"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with progress.Progress(*columns, console=self._console, redirect_stdout=False) as display:
            task = display.add_task("", total=total)
            yield lambda amount: display.advance(task, amount)

    @contextmanager
    def announcing_compilation(self) -> Iterator[None]:
        with event.install_listener("numba:compile", _FirstCompilation(self)):
            yield


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, progress: Progress):
        self._progress: Progress | None = progress

    def on_start(self, _: object) -> None:
        if self._progress:
            self._progress.say("Compiling kernels; later runs will find them cached")
            self._progress = None

    def on_end(self, _: object) -> None:
        """Numba requires both methods."""
