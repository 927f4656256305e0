"""The data files of an output folder."""

import re
from pathlib import Path

import pandas as pd
import xarray as xr

from netfilter.errors import InputError
from netfilter.results.folders import DATASET, SCENARIO, SUMMARY, atomically
from netfilter.scenario.files import blaming, require_file

FORMAT_VERSION = 1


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
