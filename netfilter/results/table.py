"""The comparison table as people read it, in the terminal and in the report."""

import math

import pandas as pd

HEADINGS = (
    "algorithm",
    "median error",
    "mean error",
    "lost",
    "reals",
    "bytes",
    "peak bytes",
    "seconds",
)
CAPTION = (
    "Errors cover the second half of the steps, with a 95% interval over runs. Reals and bytes "
    "are per node and step; the peak is the busiest node's."
)


def figure(value: float) -> str:
    """Three significant digits, or whole units from 1,000 up. A dash stands for no value."""
    if math.isnan(value):
        return "–"
    if value == 0 or abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{value:#.3g}"


def with_interval(value: float, half_width: float) -> str:
    return figure(value) + ("" if math.isnan(half_width) else f" ± {half_width:.2g}")


def percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{share:.2%}" if 0 < share < 0.001 else f"{share:.1%}"


def table_rows(summary: pd.DataFrame) -> list[tuple[str, ...]]:
    return [
        (
            row.algorithm,
            figure(row.median_error),
            with_interval(row.mean_error, row.ci95),
            percent(row.lost_share),
            f"{row.reals_per_node_step:,.1f}",
            figure(row.bytes_per_node_step),
            figure(row.peak_node_bytes_per_step),
            f"{row.seconds:.1f}",
        )
        for row in summary.itertuples()
    ]
