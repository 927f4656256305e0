"""Charts for one long recording, where there are no runs to average over."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from netfilter.report import style
from netfilter.report.figures import add_legend
from netfilter.study.measures import TITLES

_POINTS, _LEAST_SPAN = 150, 20
"""A running mean spans one such part of the recording, but enough steps to smooth it."""


def smoothed_measure(dataset: xr.Dataset, name: str) -> Figure:
    figure = Figure(figsize=(7.2, 3.3))
    axes, values, title = figure.subplots(), dataset[f"run_{name}"].mean("run"), TITLES[name]
    if name == "next_energy":
        values, title = 1 - values, "energy missed"
    has_time = "step_time" in dataset
    places = dataset["step_time"] - dataset["time"][0] if has_time else dataset["step"]
    steps = dataset.sizes["step"]
    span = max(1, steps // _POINTS, min(steps // 10, _LEAST_SPAN))
    curves = (
        pd.DataFrame(values.to_numpy().T)
        .rolling(span, center=True, min_periods=1)
        .mean()
        .to_numpy()
        .T
    )
    for series, curve in enumerate(np.where(curves > 1e-9, curves, np.nan)):
        axes.plot(places, curve, color=style.colour(series), ls=style.dashes(series), lw=1.1)
    axes.set(xlabel="seconds" if has_time else "step", ylabel=title)
    if (shown := curves[curves > 1e-9]).size:
        axes.set(yscale="log", ylim=(0.7 * np.quantile(shown, 0.01), 1.4 * shown.max()))
        style.plain_log_ticks(axes.yaxis)
    axes.grid(axis="y")
    add_legend(figure, dataset["algorithm"].to_numpy(), lines=True)
    return figure
