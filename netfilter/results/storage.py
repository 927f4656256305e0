"""The data files of an output folder."""

import re
from pathlib import Path

import pandas as pd
import xarray as xr

from netfilter.errors import InputError
from netfilter.results.folders import DATASET, SCENARIO, SUMMARY, SWEEP_PLAN, atomically
from netfilter.scenario.files import blaming, require_file

FORMAT_VERSION = 1


def write_data(folder: Path, dataset: xr.Dataset, summary: pd.DataFrame) -> None:
    with atomically(folder / DATASET) as path:
        dataset.to_netcdf(path, engine="h5netcdf")
    with atomically(folder / SCENARIO) as path:
        path.write_text(dataset.attrs["scenario"], encoding="utf-8")
    write_table(folder / SUMMARY, summary)


def write_table(path: Path, table: pd.DataFrame) -> None:
    with atomically(path) as partial:
        table.map(_as_text).to_csv(partial, index=False)


def check_version(found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"has format version {found}, from a newer netfilter; this one reads up to {newest}"
        )


def read_dataset(folder: Path) -> xr.Dataset:
    path = folder if folder.is_file() else folder / DATASET
    if (folder / SWEEP_PLAN).exists():
        raise InputError(f"{folder}: holds a sweep. Load one of its points, such as point-1")
    with blaming(path):
        require_file(path)
        try:
            dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        except (OSError, ValueError) as error:
            raise InputError(f"is damaged, or is not a netCDF file: {error}") from None
        version = dataset.attrs.get("format_version")
        if version is None or "scenario" not in dataset.attrs:
            raise InputError("was not written by netfilter")
        check_version(version, FORMAT_VERSION)
    return dataset


def _as_text(cell: object) -> object:
    """An apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
