"""The charts of error against a cost, with the frontier of each family of algorithms."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netfilter.report import style
from netfilter.report.budgets import BUDGETS
from netfilter.report.figures import BOUND, SMALLEST, WIDTH, add_legend

_FAMILIES = {True: ("with a centre", "-"), False: ("without a centre", "--")}


def error_by_cost(summary: pd.DataFrame, cost: str, has_centre: pd.Series, bound: float) -> Figure:
    """Draw the median and the mean error against one of the summary's columns."""
    figure = Figure(figsize=(WIDTH, 3.5))
    left, right = figure.subplots(1, 2, sharex=True)
    for series, row in enumerate(summary.itertuples()):
        colour, marker, spent = style.colour(series), style.marker(series), getattr(row, cost)
        median, mean = max(row.median_error, SMALLEST), max(row.mean_error, SMALLEST)
        left.plot(spent, median, color=colour, marker=marker, alpha=0.85)
        right.errorbar(spent, mean, row.ci95, color=colour, marker=marker, alpha=0.85)
    _draw_frontiers(left, summary, cost, "median_error", has_centre)
    keys = _draw_frontiers(right, summary, cost, "mean_error", has_centre)
    if not np.isnan(bound):
        keys.append(right.axhline(bound, label="bound", **BOUND))
    lowest = max(np.nanmin([bound, summary["mean_error"].min()]), SMALLEST)
    highest = max((summary["mean_error"] + summary["ci95"].fillna(0)).max(), lowest)
    left.set(ylabel="median error", yscale="log")
    right.set(ylabel="mean error", yscale="log", ylim=(0.85 * lowest, 1.15 * highest))
    style.plain_log_ticks(right.yaxis)
    style.plain_log_ticks(left.yaxis)
    if summary[cost].max() > 20 * summary[cost].min() > 0:
        left.set_xscale("log")
        style.plain_log_ticks(left.xaxis)
    for axes in (left, right):
        axes.set_xlabel(BUDGETS[cost])
        axes.grid()
    add_legend(figure, summary["algorithm"].to_numpy(), lines=False, others=keys)
    return figure


def _draw_frontiers(
    axes: Axes, summary: pd.DataFrame, cost: str, error: str, has_centre: pd.Series
) -> list[Line2D]:
    lines = []
    for is_central, family in summary.sort_values([cost, error]).groupby(has_centre):
        label, dashes = _FAMILIES[bool(is_central)]
        costs, errors = [*family[cost], summary[cost].max()], [*family[error], np.inf]
        least = np.minimum.accumulate(errors)
        looks: dict[str, Any] = {
            "color": "#aaaaaa",
            "ls": dashes,
            "lw": 1,
            "zorder": 1,
            "label": label,
        }
        lines += axes.step(costs, least, where="post", **looks)
    return lines
