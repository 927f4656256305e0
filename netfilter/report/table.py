"""The comparison table as people read it, in the terminal and in the report."""

import math

import pandas as pd

from netfilter.study.measures import TITLES

Table = tuple[list[str], list[tuple[str, ...]]]
"""The headings and the rows."""


def caption(summary: pd.DataFrame) -> str:
    scope = "Errors cover the second half of the steps, with a 95% interval over runs."
    if "innovation_deg" in summary or "next_energy" in summary:
        scope = "Means cover the second half of the steps."
    if "rmse_deg" in summary:
        scope = f"The RMSE covers all samples in movement. {scope}"
    latency = " Rounds are a step's latency." * ("rounds_per_step" in summary)
    return (
        f"{scope} Reals and bytes are per node and step; the peak is the busiest node's.{latency}"
    )


def figure(value: float) -> str:
    """Three significant digits, or whole units from 1,000 up. A dash stands for no value."""
    if math.isnan(value):
        return "–"
    if value == 0 or abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{value:#.3g}"


def with_interval(value: float, half_width: float) -> str:
    if not half_width > 1e-9 * abs(value):
        return figure(value)
    digits = max(0, 1 - math.floor(math.log10(half_width)))
    return f"{value:,.{digits}f} ± {half_width:,.{digits}f}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    return f"{100 * share:.1g}%" if 0 < share < 0.001 else f"{share:.1%}"


def comparison(summary: pd.DataFrame) -> Table:
    """Make the headings and rows of a run's summary, or of a sweep's with its keys in front."""
    labels = summary.loc[:, :"algorithm"]
    columns = {name: labels[name].map(str) for name in labels}
    if "rmse_deg" in summary:
        columns["RMSE in degrees"] = map(figure, summary["rmse_deg"])
    elif summary["median_error"].notna().any():
        columns["median error"] = map(figure, summary["median_error"])
        columns["mean error"] = map(with_interval, summary["mean_error"], summary["ci95"])
        columns["lost"] = map(percent, summary["lost_share"])
    for name, title in TITLES.items():
        if name == "next_energy" and name in summary:  # rivals differ in the last digits
            columns[title] = map("{:.5f}".format, summary[name])
        elif name in summary and name != "error_deg":
            columns[title] = map(with_interval, summary[name], summary[f"{name}_ci95"])
    if summary["bytes_per_node_step"].any():
        columns["reals"] = map("{:,.1f}".format, summary["reals_per_node_step"])
        columns["bytes"] = map(figure, summary["bytes_per_node_step"])
        columns["peak bytes"] = map(figure, summary["peak_node_bytes_per_step"])
        if "rounds_per_step" in summary:
            columns["rounds"] = map("{:,.1f}".format, summary["rounds_per_step"])
    columns["seconds"] = map("{:.1f}".format, summary["seconds"])
    return list(columns), list(zip(*columns.values(), strict=True))
