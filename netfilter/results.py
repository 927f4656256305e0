"""The results of a run."""

import os
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from netfilter.study import storage
from netfilter.study.folders import check_vacant
from netfilter.study.health import health_warnings
from netfilter.study.metrics import first_scored_step, summarize


class Results:
    """What `netfilter.run` and `netfilter.load` return."""

    def __init__(self, dataset: xr.Dataset):
        self.dataset = dataset
        """Estimates, truth, errors and counters: the content of results.nc."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each algorithm: the content of summary.csv."""
        return summarize(self.dataset)

    @property
    def warnings(self) -> dict[str, list[str]]:
        """Sentences on each algorithm whose model did not fit, or that distrusted some node."""
        return health_warnings(self.dataset, first_scored_step(self.dataset.sizes["step"]))

    @property
    def scenario(self) -> dict[str, Any]:
        """The resolved scenario: the content of scenario.toml."""
        return tomllib.loads(self.dataset.attrs["scenario"])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write an output folder. One that already holds results is refused."""
        from netfilter.report.pages import write_report

        path = Path(folder)
        check_vacant(path)
        storage.write_data(path, self.dataset, self.summary)
        write_report(path, self.dataset)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the dataset as a .mat file, or as a .nc file with no complex type, for R."""
        from netfilter.study.exporting import export

        export(self.dataset, Path(path))

    def _repr_html_(self) -> str:
        from netfilter.report.notebook import as_html

        return as_html(self.dataset, self.summary)

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)
