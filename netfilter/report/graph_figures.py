"""Drawings of the network: plain, and coloured by each node's error."""

import math
from pathlib import Path

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from netfilter.arrays import Array
from netfilter.errors import InputError, suggestion
from netfilter.network.topology import Topology
from netfilter.report import style

_LARGEST_SPRING_LAYOUT = 2000


def save_topology_plot(topology: Topology, path: Path) -> None:
    formats = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes() if name != "pgf"]
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: unknown picture format. {suggestion(path.suffix, formats)}")
    with style.house_style():
        figure = Figure(figsize=(7.2, 5.4))
        axes = figure.subplots()
        nodes = _draw(axes, topology, _layout(topology), area=6000, named_up_to=100)
        nodes.set_facecolor(style.colour(0))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def error_by_node(dataset: xr.Dataset) -> Figure:
    topology = _stored_topology(dataset)
    places = _layout(topology)
    errors = np.maximum(dataset["node_error"].to_numpy(), 1e-32)
    columns = min(len(errors), 4 if len(topology) <= 12 else 3)
    rows = math.ceil(len(errors) / columns)
    width, height = np.ptp(places, axis=0) + 1e-12
    panel_height = min(6.4 / columns * np.clip(height / width, 0.5, 1), 3.2)
    figure = Figure(figsize=(7.2, rows * (panel_height + 0.15) + 0.2))
    scale = LogNorm(np.nanmin(errors) / 1.05, np.nanmax(errors) * 1.05)
    for panel, name in enumerate(dataset["algorithm"].to_numpy()):
        axes = figure.add_subplot(rows, columns, panel + 1, title=style.short(name))
        nodes = _draw(axes, topology, places, area=1100, named_up_to=12)
        nodes.set(
            array=errors[panel], cmap=colormaps["viridis"].with_extremes(bad="#cccccc"), norm=scale
        )
    bar = figure.colorbar(nodes, ax=figure.axes, label="mean error", shrink=0.8, aspect=15 * rows)
    style.plain_log_ticks(bar.ax.yaxis)
    return figure


def _stored_topology(dataset: xr.Dataset) -> Topology:
    names = tuple(map(str, dataset["node"].to_numpy()))
    number = {name: index for index, name in enumerate(names)}
    links = zip(dataset["sender"].to_numpy(), dataset["receiver"].to_numpy(), strict=True)
    edges = tuple(
        sorted({(min(number[a], number[b]), max(number[a], number[b])) for a, b in links})
    )
    return Topology(names, edges, dataset["position"].to_numpy() if "position" in dataset else None)


def _layout(topology: Topology) -> Array:
    if topology.positions is not None:
        return topology.positions[:, :2]
    graph = topology.graph()
    if len(graph) > _LARGEST_SPRING_LAYOUT:
        places = nx.circular_layout(list(nx.utils.cuthill_mckee_ordering(graph)))
    elif len(graph) <= 300 and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, seed=0, method="energy")
    return np.array([places[node] for node in graph])


def _draw(
    axes: Axes, topology: Topology, places: Array, area: float, named_up_to: int
) -> PathCollection:
    """Draw a graph whose nodes share an `area` of ink, in square points."""
    crowded = len(topology.edges) > 2000
    segments = places[np.array(topology.edges, dtype=int).reshape(-1, 2)]
    axes.add_collection(
        LineCollection(list(segments), colors="#bbbbbb", lw=0.7, zorder=1, rasterized=crowded)
    )
    if topology.one_way and not crowded:
        tails, heads = places[np.array(sorted(topology.one_way)).T]
        ways = (heads - tails) / (np.linalg.norm(heads - tails, axis=1, keepdims=True) + 1e-300)
        axes.quiver(
            *(0.4 * tails + 0.6 * heads).T,
            *ways.T,
            color="#888888",
            pivot="tip",
            width=0.003,
            headwidth=6,
            scale=50,
        )
    size = float(np.clip(area / len(topology), 1.5, 110))
    nodes = axes.scatter(places[:, 0], places[:, 1], s=size, lw=0, zorder=2, rasterized=crowded)
    if len(topology) <= named_up_to:
        for name, place in zip(topology.names, places, strict=True):
            offset = (0, 0.5 * math.sqrt(size) + 2)
            axes.annotate(
                style.short(name), place, offset, textcoords="offset points", ha="center", size=7
            )
    axes.margins(0.16 if len(topology) <= 12 else 0.05)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return nodes
