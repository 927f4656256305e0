"""What the timing benchmarks share."""

import os
import time
from collections.abc import Callable

PLAIN = {"output.diagnostics": False}
"""No covariances and no bound, which are not part of filtering."""


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def best_times(work: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """The least CPU seconds of each piece of work. They take turns, to share any slow spell."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(repeats):
        for name, task in work.items():
            started = time.process_time()
            task()
            best[name] = min(best[name], time.process_time() - started)
    return best
