"""The charts of the report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netfilter.arrays import Array
from netfilter.report import style
from netfilter.report.table import percent
from netfilter.study.measures import TITLES
from netfilter.study.metrics import first_scored_step, interval_over_runs, scored

WIDTH = 7.2
BOUND: dict[str, Any] = {"color": "#555555", "ls": (0, (1, 1)), "lw": 1.5}
SMALLEST = 1e-32
"""Keeps an exact zero on a logarithmic axis."""


def error_by_step(dataset: xr.Dataset, outages: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.7))
    left, right = figure.subplots(1, 2, sharey=True)
    error = dataset["run_error"]
    mean, half_width = error.mean("run").to_numpy(), interval_over_runs(error).to_numpy()
    medians = _median_with_interval(error.to_numpy())
    _draw_curves(left, *medians)
    _draw_curves(right, mean, mean - half_width, mean + half_width)
    steps = dataset.sizes["step"]
    for outage in (outage for outage in outages if outage["start"] <= steps):
        for axes in (left, right):
            end = min(outage.get("end", steps), steps)
            axes.axvspan(outage["start"] - 0.5, end + 0.5, color="#eeeeee", zorder=0, lw=0)
    left.set(title="Median over runs", ylabel="error, averaged over nodes", yscale="log")
    right.set(title="Mean over runs")
    # A mean's interval can reach below zero, so the curves set the lower limit.
    lowest = max(min(np.nanmin(medians[0]), np.nanmin(mean)), SMALLEST)
    if "bound" in dataset and dataset["bound"].notnull().any():
        bound = dataset["bound"].mean("run")  # it bounds a mean, not a median
        right.plot(dataset["step"], bound, **BOUND)
        lowest = min(lowest, float(bound.min()))
    left.set_ylim(0.6 * lowest, 1.6 * max(np.nanmax(mean), np.nanmax(medians[0]), lowest))
    style.plain_log_ticks(left.yaxis)
    add_legend(figure, dataset["algorithm"].to_numpy(), lines=True)
    return figure


def disagreement_by_step(dataset: xr.Dataset) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.3))
    axes, curves = figure.subplots(), _median_with_interval(dataset["disagreement"].to_numpy())
    _draw_curves(axes, *curves)
    axes.set(ylabel="disagreement, median over runs")
    if (apart := curves[0][curves[0] > 1e-20]).size:
        axes.set(yscale="log", ylim=(0.6 * apart.min(), 1.6 * apart.max()))
        style.plain_log_ticks(axes.yaxis)
    add_legend(figure, dataset["algorithm"].to_numpy(), lines=True)
    return figure


def measure_by_step(dataset: xr.Dataset, name: str) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.3))
    axes, values = figure.subplots(), dataset[f"run_{name}"]
    mean, half_width = values.mean("run").to_numpy(), interval_over_runs(values).to_numpy()
    _draw_curves(axes, mean, mean - half_width, mean + half_width)
    axes.set(ylabel=TITLES[name])
    add_legend(figure, dataset["algorithm"].to_numpy(), lines=True)
    return figure


def variance_by_step(dataset: xr.Dataset) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.3))
    axes = figure.subplots()
    for series in range(dataset.sizes["algorithm"]):
        draw_variance_check(axes, dataset.isel(algorithm=series), series)
    axes.set(ylabel="per dimension")
    axes.grid(axis="y")
    style.plain_log_ticks(axes.xaxis)
    style.plain_log_ticks(axes.yaxis)
    add_legend(figure, dataset["algorithm"].to_numpy(), lines=True)
    return figure


def draw_variance_check(axes: Axes, dataset: xr.Dataset, series: int) -> None:
    """Draw one algorithm's error per dimension as a solid line, and its own variance dashed."""
    steps, colour, error = dataset["step"], style.colour(series), dataset["run_error_per_dimension"]
    mean, half_width = error.mean("run").clip(SMALLEST), interval_over_runs(error)
    axes.plot(steps, mean, color=colour, lw=1.1)
    low = np.maximum(mean - half_width, mean / 3)
    axes.fill_between(steps, low, mean + half_width, color=colour, alpha=0.15, lw=0)
    axes.plot(steps, dataset["run_own_variance"].mean("run"), color=colour, lw=1.1, ls="--")
    axes.set(xlabel="step", xscale="log", yscale="log")


def angles_by_step(dataset: xr.Dataset) -> Figure:
    names = dataset["algorithm"].to_numpy()
    figure = Figure(figsize=(WIDTH, 0.6 + 1.5 * len(names)))
    panels = figure.subplots(len(names), sharex=True, sharey=True, squeeze=False)[:, 0]
    for series, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.plot(dataset["step"], dataset["true_angle"][0], color="#999999", lw=2.5, alpha=0.6)
        axes.plot(
            dataset["step"],
            dataset["angle"][series, 0, :, 0],
            ".",
            color=style.colour(series),
            ms=3,
        )
        axes.set(title=style.short(name), ylabel="degrees")
    panels[-1].set_xlabel("step")
    return figure


def lost_share(dataset: xr.Dataset) -> Figure:
    lost = scored(dataset["run_lost"])
    shares = lost.mean(["run", "step"]).to_numpy()
    half_widths = np.nan_to_num(interval_over_runs(lost.mean("step")).to_numpy())
    places = range(len(shares))
    figure = Figure(figsize=(WIDTH, 0.8 + 0.27 * len(shares)))
    axes = figure.subplots()
    spans = [np.minimum(half_widths, shares), np.minimum(half_widths, 1 - shares)]
    colours = [style.colour(series) for series in places]
    bars = axes.barh(places, shares, 0.65, xerr=spans, color=colours, ecolor="#999999")
    axes.bar_label(bars, [percent(share) for share in shares], padding=4)
    axes.set_yticks(places, map(style.short, dataset["algorithm"].to_numpy()))
    axes.invert_yaxis()
    axes.set(xlabel="share of samples with an error above 1")
    axes.set_xlim(0, max(1.12 * np.max(shares + spans[1]), 0.01))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x")
    return figure


def _median_with_interval(values: Array) -> tuple[Array, Array, Array]:
    """Take the median over runs of (algorithm, run, step), with a 95% order-statistic interval."""
    ordered = np.sort(values, axis=1)  # NaN sorts last
    count = np.sum(~np.isnan(values), axis=1, keepdims=True)

    def ranked(rank: Array) -> Array:
        index = np.clip(rank, 0, np.maximum(count - 1, 0)).astype(int)
        return np.take_along_axis(ordered, index, axis=1)[:, 0]

    outside = np.floor(count / 2 - 0.98 * np.sqrt(count) - 0.5)
    median = (ranked((count - 1) // 2) + ranked(count // 2)) / 2
    return median, ranked(outside), ranked(count - 1 - outside)


def _draw_curves(axes: Axes, centres: Array, lows: Array, highs: Array) -> None:
    steps = np.arange(1, centres.shape[1] + 1)
    for series, curves in enumerate(np.maximum(np.stack([centres, lows, highs], 1), SMALLEST)):
        colour, dot = style.colour(series), "." if len(steps) < 20 else ""
        axes.plot(steps, curves[0], color=colour, ls=style.dashes(series), lw=1.1, marker=dot)
        band = axes.fill_between(steps, curves[1], curves[2], color=colour, alpha=0.13, lw=0)
        band.set_rasterized(len(steps) > 2000)
    axes.axvline(first_scored_step(len(steps)) + 0.5, color="#bbbbbb", ls=":", lw=1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_xlabel("step")
    axes.grid(axis="y")


def add_legend(figure: Figure, names: Array, lines: bool, others: Sequence[Line2D] = ()) -> None:
    handles = [
        Line2D([], [], color=style.colour(series), ls=style.dashes(series))
        if lines
        else Line2D([], [], color=style.colour(series), marker=style.marker(series), ls="")
        for series in range(len(names))
    ]
    labels = [style.short(name) for name in names]
    handles, labels = [*handles, *others], [*labels, *(str(line.get_label()) for line in others)]
    columns = 4 if max(map(len, labels)) <= 18 else 3
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
