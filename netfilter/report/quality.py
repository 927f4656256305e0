"""The report's table of qualities beside the error: acquisition, agreement and consistency."""

from typing import Any

import numpy as np
import xarray as xr

from netfilter import catalog
from netfilter.report.table import Table, figure, percent, with_interval
from netfilter.study.metrics import interval_over_runs, scored


def with_trait(algorithms: dict[str, Any], trait: str) -> list[str]:
    """List the algorithms whose protocol has a trait, without running any user's code."""
    built_in, providers = catalog.built_in("protocol"), catalog.providers("protocol", trait)
    protocols = {name: entry["protocol"] for name, entry in algorithms.items()}
    return [
        name
        for name, each in protocols.items()
        if (each if each in built_in else catalog.CUSTOM) in providers
    ]


def reference_for(name: str, algorithms: dict[str, Any]) -> str | None:
    """Pick the centralized algorithm to compare with: the first with the same filter, or any."""
    centralized = with_trait(algorithms, "a centre")
    alike = [
        other for other in centralized if algorithms[other]["filter"] == algorithms[name]["filter"]
    ]
    if name in centralized[:1]:
        return None
    return next((other for other in alike + centralized if other != name), None)


def paired_gap(dataset: xr.Dataset, name: str, reference: str) -> tuple[float, float]:
    """Give the difference of mean errors on the same data, and its 95% half-width."""
    errors = scored(dataset["run_error"]).mean("step")
    gaps = errors.sel(algorithm=name) - errors.sel(algorithm=reference)
    return float(gaps.mean()), float(interval_over_runs(gaps))


def steps_to_acquire(dataset: xr.Dataset, first_step: int = 1) -> xr.DataArray:
    """Give the median over runs of the steps until no node is lost, with `first_step` as one."""
    found = dataset["run_lost"].sel(step=slice(first_step, None)) == 0
    return (found.argmax("step") + 1).where(found.any("step"), np.inf).median("run")


def quality_table(dataset: xr.Dataset, scenario: dict[str, Any]) -> Table:
    names = list(dataset["algorithm"].to_numpy())
    columns = {"algorithm": names, "steps to acquire": _steps(steps_to_acquire(dataset))}
    for jump in scenario["motion"].get("jumps", []):
        if jump <= dataset.sizes["step"]:
            columns[f"from the jump at {jump}"] = _steps(steps_to_acquire(dataset, jump))

    def averages(variable: str) -> Any:
        return scored(dataset[variable]).mean(["run", "step"]).to_numpy()

    if dataset.sizes["node"] > 1:
        columns["disagreement"] = list(map(figure, averages("disagreement")))
    if "run_nees" in dataset:
        columns["NEES"] = list(map(figure, averages("run_nees")))
        columns["in 95% region"] = list(map(percent, averages("run_covered")))
    references = [reference_for(name, scenario["algorithms"]) for name in names]
    if any(references):
        pairs = zip(names, references, strict=True)
        columns["paired error gap"] = [
            with_interval(*paired_gap(dataset, a, b)) if b else "–" for a, b in pairs
        ]
        columns["against"] = [reference or "–" for reference in references]
    return list(columns), list(zip(*columns.values(), strict=True))


def _steps(counts: xr.DataArray) -> list[str]:
    return ["never" if np.isinf(count) else f"{count:g}" for count in counts.to_numpy()]
