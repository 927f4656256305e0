"""The plot of a sweep. The first varied key runs along each panel, and the others pick panels."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netfilter.report import style
from netfilter.report.figures import add_legend, draw_variance_check
from netfilter.study.measures import TITLES


def sweep_figure(
    table: pd.DataFrame, keys: list[str], plot: str, datasets: list[xr.Dataset]
) -> Figure:
    if plot == "own_variance":
        return _variance_curves(table, keys, datasets)
    figure, names = Figure(), table["algorithm"].unique()
    places = table[keys[0]].unique()
    numeric = pd.api.types.is_numeric_dtype(table[keys[0]])
    interval = table.get("ci95" if plot == "mean_error" else f"{plot}_ci95")
    for axes, rows in _panels(figure, table, keys, _title(plot)):
        for series, name in enumerate(names):
            own = rows[rows["algorithm"] == name]
            own = own.sort_values(keys[0]) if numeric else own
            x = own[keys[0]] if numeric else pd.Index(places).get_indexer(own[keys[0]])
            bars = None if interval is None else interval[own.index]
            colour, marker = style.colour(series), style.marker(series)
            axes.errorbar(x, own[plot], bars, color=colour, marker=marker, ms=4, lw=1.1)
        axes.set_xlabel(keys[0])
        if not numeric:
            axes.set_xticks(range(len(places)), [style.short(str(place)) for place in places])
            axes.margins(x=0.15)
            axes.tick_params("x", labelrotation=30 * (len(places) > 4))
        elif _spans_decades(places):
            axes.set_xscale("log")
            style.plain_log_ticks(axes.xaxis)
    if _spans_decades(table[plot]):
        figure.axes[0].set_yscale("log")
        style.plain_log_ticks(figure.axes[0].yaxis)
    add_legend(figure, names, lines=False)
    return figure


def _variance_curves(table: pd.DataFrame, keys: list[str], datasets: list[xr.Dataset]) -> Figure:
    figure = Figure()
    several = table["algorithm"].nunique() > 1
    labels = table[keys[0]].map(f"{keys[0]} = {{}}".format)
    labels = table["algorithm"] + ", " + labels if several else labels
    series = list(labels.unique())
    for axes, rows in _panels(figure, table, keys, "per dimension"):
        for index, row in rows.iterrows():
            dataset = datasets[row["point"] - 1].sel(algorithm=row["algorithm"])
            draw_variance_check(axes, dataset, series.index(labels[index]))
    for axes in figure.axes:
        style.plain_log_ticks(axes.xaxis)
        style.plain_log_ticks(axes.yaxis)
    add_legend(figure, np.array(series), lines=True)
    return figure


def _panels(
    figure: Figure, table: pd.DataFrame, keys: list[str], label: str
) -> Iterator[tuple[Axes, pd.DataFrame]]:
    groups = list(table.groupby(keys[1:], sort=False)) if keys[1:] else [((), table)]
    columns = min(table[keys[-1]].nunique() if keys[2:] else len(groups), 4)
    rows = math.ceil(len(groups) / columns)
    figure.set_size_inches(7.2, 0.7 + rows * (2.8 if columns < 3 else 2.4))
    for panel, (values, group) in enumerate(groups):
        axes = figure.add_subplot(
            rows, columns, panel + 1, sharey=figure.axes[0] if panel else None
        )
        settings = (f"{k.split('.')[-1]} = {v}" for k, v in zip(keys[1:], values, strict=True))
        axes.set_title("\n".join(style.wrapped(text, 100 // columns) for text in settings), size=8)
        axes.set_ylabel("" if panel % columns else label)
        axes.tick_params(labelleft=not panel % columns)
        axes.grid(axis="y")
        yield axes, group


def _title(column: str) -> str:
    name = column.removeprefix("final_")
    return TITLES.get(name, name.replace("_", " ")) + " at the last step" * (name != column)


def _spans_decades(values: pd.Series) -> bool:
    return bool(values.max() > 20 * values.min() > 0)
