"""Where results go, without ever replacing earlier ones."""

import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netfilter.errors import InputError

DATASET, SUMMARY, SCENARIO, REPORT = "results.nc", "summary.csv", "scenario.toml", "report.html"
SWEEP_PLAN, SWEEP_TABLE = "sweep.json", "sweep.csv"


def check_vacant(folder: Path) -> None:
    """Refuse a folder where writing would fail, or would replace a file."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot hold results, because {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot hold results, because {existing} is not writable")
    for name in (DATASET, SUMMARY, SCENARIO, REPORT, SWEEP_PLAN, SWEEP_TABLE, "point-1"):
        if (folder / name).exists():
            raise InputError(
                f"{folder}: already holds {name}, which is never overwritten. Choose another "
                "folder with --out, or remove this one"
            )


def fresh_folder(name: str) -> Path:
    """results/NAME, or the first of results/NAME-2, results/NAME-3 and so on that is free."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip("-.")[:80] or "scenario"
    candidates = (Path("results", f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A place to write, which becomes `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
