"""The report's table of health, and its chart of who was distrusted when."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netfilter.report import style
from netfilter.report.figures import WIDTH
from netfilter.report.table import Table, figure, percent
from netfilter.study.health import distrusted_nodes

_MOST_ROWS = 40
_COLUMNS = {
    "noise_fit": ("noise fit", figure),
    "motion_fit": ("motion fit", figure),
    "warned_share": ("runs warned", percent),
    "distrusted_share": ("distrusted", percent),
}


def health_table(summary: pd.DataFrame) -> Table | None:
    """Make the table, unless the results have nothing to put in it."""
    columns = {
        heading: list(map(written, summary[name]))
        for name, (heading, written) in _COLUMNS.items()
        if name in summary and summary[name].notna().any()
    }
    if not columns or (len(columns) == 1 and not summary["distrusted_share"].any()):
        return None
    return ["algorithm", *columns], list(zip(summary["algorithm"], *columns.values(), strict=True))


def distrust_by_step(dataset: xr.Dataset) -> Figure | None:
    """Draw a strip for each node that an algorithm distrusted, unless there is none."""
    found = distrusted_nodes(dataset)
    most = max(_MOST_ROWS // max(len(found), 1), 1)
    pairs = [(name, case.node) for name, cases in found.items() for case in cases[:most]]
    if not pairs:
        return None
    shares = np.array([dataset["node_distrust"].sel(algorithm=a, node=n) for a, n in pairs])
    drawing = Figure(figsize=(WIDTH, max(0.7 + 0.2 * len(pairs), 1.6)))
    axes, extent = drawing.subplots(), (0.5, shares.shape[1] + 0.5, len(pairs) - 0.5, -0.5)
    image = axes.imshow(
        shares, "Oranges", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent
    )
    axes.set_yticks(
        range(len(pairs)), [f"{style.short(a)}: node {style.short(n)}" for a, n in pairs]
    )
    axes.hlines(np.arange(len(pairs) - 1) + 0.5, *extent[:2], color="white", lw=1.5)
    axes.set(xlabel="step")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.colorbar(image, label="share of runs", format=PercentFormatter(1), aspect=12)
    return drawing
