"""The comparison table in a terminal."""

import textwrap

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table

from netfilter.report.table import caption, comparison


def print_comparison(summary: pd.DataFrame) -> None:
    headings, rows = comparison(summary)
    labels = headings.index("algorithm") + 1
    columns = [
        Column(
            textwrap.fill(heading, 8, break_long_words=False),
            justify="left" if place < labels else "right",
        )
        for place, heading in enumerate(headings)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption, table.caption_justify = caption(summary), "left"
    for row in rows:
        table.add_row(*row)
    # The width keeps figures whole in a narrow terminal, and names are never markup.
    Console(markup=False, emoji=False, highlight=False, width=1000).print(table)
