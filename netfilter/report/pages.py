"""The self-contained report page, and its figures as files."""

import base64
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from netfilter.report import figures, table
from netfilter.report.frontiers import error_by_cost
from netfilter.report.graph_figures import error_by_node
from netfilter.report.health import distrust_by_step, health_table
from netfilter.report.quality import quality_table, with_trait
from netfilter.report.recording_figures import smoothed_measure
from netfilter.report.style import house_style
from netfilter.report.sweep_figures import sweep_figure
from netfilter.report.traffic import by_knowledge, traffic_table
from netfilter.report.verdict import judge
from netfilter.study.folders import REPORT
from netfilter.study.health import health_warnings
from netfilter.study.measures import TITLES
from netfilter.study.metrics import (
    first_scored_step,
    measures_in,
    scored,
    summarize,
)
from netfilter.writing import atomically

_BOUND_CAPTION = (
    " The dark dotted line is the posterior Cramér-Rao bound for all measurements together. It is"
    " approximate while beliefs are wide, and blind to ambiguity between modes."
)
_VARIANCE_CAPTION = (
    "Solid lines are the mean squared distance to the truth over the dimension, with 95% bands. "
    "Dashed lines are the filter's own variance."
)
_DISTRUST_CAPTION = (
    "A node is distrusted while its measurements or its messages fit so badly that they are all "
    "but left out."
)
_RECORDED_CAPTIONS = {
    "error_deg": "The angle between the true attitude and a node's estimate, as a running mean.",
    "innovation_deg": (
        "How far the measured force is from the predicted vertical, and the field from north, as a "
        "running mean. Accelerations and magnets raise it, as a wrong attitude does."
    ),
    "disagreement_deg": "The angle between nodes' estimates, as a running mean, if there is any.",
    "next_energy": (
        "The share of a step's energy that lies outside the subspace of the step before, as a "
        "running mean. Lower is better."
    ),
}


class _Chart(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def write_report(folder: Path, dataset: xr.Dataset) -> None:
    scenario = tomllib.loads(dataset.attrs["scenario"])
    summary = summarize(dataset)
    with house_style():
        charts = [(chart, _save(chart, folder)) for chart in _charts(dataset, summary)]
        if drawing := distrust_by_step(dataset):
            chart = _Chart("distrust", "Who was distrusted, and when", _DISTRUST_CAPTION, drawing)
            charts.insert(0, (chart, _save(chart, folder)))
    published = [
        (row.algorithm, f"{row.reals_per_node_step:,.1f}", cost)
        for row in summary.itertuples()
        if (cost := scenario["algorithms"][row.algorithm].get("published_cost"))
    ]
    _write_page(
        folder,
        "report.html.jinja",
        summary,
        published=published,
        scenario=scenario,
        scenario_text=dataset.attrs["scenario"],
        manifold=dataset.attrs.get("manifold") or scenario["state"]["manifold"].capitalize(),
        nodes=dataset.sizes["node"],
        edges=len(
            {
                frozenset(link)
                for link in zip(dataset["sender"].values, dataset["receiver"].values, strict=True)
            }
        ),
        first_scored=first_scored_step(dataset.sizes["step"]) + 1,
        notes=dataset.attrs["notes"].splitlines() + _numerical_notes(dataset),
        verdict=judge(dataset, summary, scenario["algorithms"]),
        quality=None
        if summary["median_error"].isna().any() or "quaternion" in dataset
        else quality_table(dataset, scenario),
        health=health_table(summary),
        warnings=health_warnings(dataset, first_scored_step(dataset.sizes["step"])),
        traffic=traffic_table(dataset),
        knowledge=by_knowledge(dataset),
        charts=charts,
    )


def write_sweep_report(
    folder: Path, rows: pd.DataFrame, keys: list[str], plot: str, datasets: list[xr.Dataset]
) -> None:
    caption = (
        _VARIANCE_CAPTION if plot == "own_variance" else "Any bars are 95% intervals over runs."
    )
    with house_style():
        figure = sweep_figure(rows, keys, plot, datasets)
        chart = _Chart("sweep", f"Across {', '.join(keys)}", caption, figure)
        picture = _save(chart, folder)
    scenario = tomllib.loads(datasets[0].attrs["scenario"])
    _write_page(folder, "sweep.html.jinja", rows, scenario=scenario, chart=(chart, picture))


def _write_page(folder: Path, template: str, summary: pd.DataFrame, **content: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("netfilter.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template(template).render(
        comparison=table.comparison(summary), comparison_caption=table.caption(summary), **content
    )
    with atomically(folder / REPORT) as path:
        path.write_text(page, encoding="utf-8")


def _charts(dataset: xr.Dataset, summary: pd.DataFrame) -> Iterator[_Chart]:
    if summary["median_error"].isna().any() or "quaternion" in dataset:
        yield from _measure_charts(dataset)
        if "quaternion" not in dataset:
            yield _disagreement_chart(dataset)
        return
    bound = float(scored(dataset["bound"]).mean()) if "bound" in dataset else math.nan
    scenario = tomllib.loads(dataset.attrs["scenario"])
    outages = scenario["network"].get("outages", [])
    has_centre = summary["algorithm"].isin(with_trait(scenario["algorithms"], "a centre"))
    about_bound = "" if math.isnan(bound) else _BOUND_CAPTION
    yield _Chart(
        "error-by-step",
        "Error against step",
        "Bands are 95% intervals over runs, and scoring begins at the vertical line. The median "
        "shows a typical run, while a few lost runs can dominate the mean."
        + " Outages are shaded." * bool(outages)
        + about_bound,
        figures.error_by_step(dataset, outages),
    )
    yield from _measure_charts(dataset)
    yield _Chart(
        "lost-share",
        "Lost share",
        "How often a node's estimate is far from the truth. A nonlinear sensor can have mirror "
        "solutions, and a filter that locks onto one may stay there for many steps.",
        figures.lost_share(dataset),
    )
    if dataset.sizes["node"] == 1:
        return
    yield _Chart(
        "error-by-bytes",
        "Error against bytes",
        "Lower left is better, and the grey steps are each family's frontier. Bars are 95% "
        "intervals over runs." + about_bound,
        error_by_cost(summary, "bytes_per_node_step", has_centre, bound),
    )
    if "rounds_per_step" in summary and summary["rounds_per_step"].notna().all():
        yield _Chart(
            "error-by-rounds",
            "Error against rounds",
            "The same against latency. A round is one hop of every message that is under way.",
            error_by_cost(summary, "rounds_per_step", has_centre, bound),
        )
    yield _Chart(
        "error-by-node",
        "Error by node",
        "Each node's mean error over the scored steps, on one scale for all algorithms.",
        error_by_node(dataset),
    )
    yield _disagreement_chart(dataset)


def leading_figure(dataset: xr.Dataset, summary: pd.DataFrame) -> Figure:
    return next(_charts(dataset, summary)).figure


def _disagreement_chart(dataset: xr.Dataset) -> _Chart:
    return _Chart(
        "disagreement",
        "Disagreement between nodes",
        "The mean squared Frobenius distance of the nodes' estimates from their average. An "
        "algorithm whose nodes all hold one estimate has none.",
        figures.disagreement_by_step(dataset),
    )


def _measure_charts(dataset: xr.Dataset) -> Iterator[_Chart]:
    if "angle" in dataset:
        caption = (
            "The first run, at the first node. Lines are the truth, and dots come from ESPRIT."
        )
        yield _Chart("angles", "Directions of arrival", caption, figures.angles_by_step(dataset))
    names = measures_in(dataset)
    if "own_variance" in names:
        title = "Error and the filter's own variance"
        yield _Chart("own-variance", title, _VARIANCE_CAPTION, figures.variance_by_step(dataset))
        names = [name for name in names if name not in ("own_variance", "error_per_dimension")]
    for name in names:
        if name in _RECORDED_CAPTIONS:
            figure, caption = smoothed_measure(dataset, name), _RECORDED_CAPTIONS[name]
        elif dataset[f"run_{name}"].notnull().any():
            figure = figures.measure_by_step(dataset, name)
            caption = "Means over runs, with 95% bands."
        else:
            continue
        yield _Chart(name.replace("_", "-"), TITLES[name].capitalize(), caption, figure)


def _save(chart: _Chart, folder: Path) -> str:
    """Write the chart as a PDF and a PNG. Returns the PNG in base 64, for the page."""
    stem = folder / "figures" / chart.name
    # Laying out is most of the cost, and `savefig` would do it again for each format.
    if layout := chart.figure.get_layout_engine():
        FigureCanvasAgg(chart.figure)
        layout.execute(chart.figure)
        with matplotlib.rc_context({"figure.constrained_layout.use": False}):
            chart.figure.set_layout_engine(None)
    for suffix in (".pdf", ".png"):
        with atomically(stem.with_suffix(suffix)) as path:
            chart.figure.savefig(path)
    return base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()


def _numerical_notes(dataset: xr.Dataset) -> list[str]:
    wording = {
        "polar_fallbacks": "draw(s) took the polar retraction, being too long for the orthographic",
        "log_stand_ins": "error(s) from the last iterate of a logarithm that did not converge",
        "too_late": "message(s) arrived too late to be used",
    }
    return [
        f"{name}: {count:,} {text}"
        for variable, text in wording.items()
        if variable in dataset
        for name, count in dataset[variable].to_series().items()
        if count
    ]
