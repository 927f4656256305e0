"""How every figure looks, and how it is saved."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's colours, which suit any common colour blindness, and then four of Paul Tol's.
_COLOURS = [
    *("#0072b2", "#000000", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#7f7f7f"),
    *("#882255", "#999933", "#332288", "#44aa99"),
]
_MARKERS = "osD^v<>PXph*"
_DASHES = ["-", "--", ":", "-."]

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    # A name from a user's file is text, whatever dollar signs it holds.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colour(series: int) -> str:
    return _COLOURS[series % len(_COLOURS)]


def marker(series: int) -> str:
    return _MARKERS[(series + series // len(_COLOURS)) % len(_MARKERS)]


def dashes(series: int) -> str:
    return _DASHES[series // len(_COLOURS) % len(_DASHES)]


def short(name: str) -> str:
    return name if len(name) <= 28 else name[:27] + "…"


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers, more of them when its range is narrow."""
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
