"""The data files of an output folder."""

import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import xarray as xr

from netfilter.errors import InputError
from netfilter.scenario.files import blaming, require_file

FORMAT_VERSION = 1
DATASET, SUMMARY, SCENARIO, REPORT = "results.nc", "summary.csv", "scenario.toml", "report.html"


def check_vacant(folder: Path) -> None:
    """Refuse a folder where writing would fail, or would replace a file."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot hold results, because {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot hold results, because {existing} is not writable")
    for name in (DATASET, SUMMARY, SCENARIO, REPORT):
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


def write_data(folder: Path, dataset: xr.Dataset, summary: pd.DataFrame) -> None:
    with atomically(folder / DATASET) as path:
        dataset.to_netcdf(path, engine="h5netcdf")
    with atomically(folder / SCENARIO) as path:
        path.write_text(dataset.attrs["scenario"], encoding="utf-8")
    with atomically(folder / SUMMARY) as path:
        summary.assign(algorithm=summary["algorithm"].map(_as_text)).to_csv(path, index=False)


def read_dataset(folder: Path) -> xr.Dataset:
    path = folder if folder.is_file() else folder / DATASET
    with blaming(path):
        require_file(path)
        try:
            dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        except (OSError, ValueError) as error:
            raise InputError(f"is damaged, or is not a netCDF file: {error}") from None
        version = dataset.attrs.get("format_version")
        if version is None or "scenario" not in dataset.attrs:
            raise InputError("was not written by netfilter")
        if version > FORMAT_VERSION:
            raise InputError(
                f"has format version {version}, from a newer netfilter; this one reads up to "
                f"{FORMAT_VERSION}"
            )
    return dataset


def _as_text(name: str) -> str:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if re.match(r"\s*[=+\-@]|[\t\r]", name) else name
