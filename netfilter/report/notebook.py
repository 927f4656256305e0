"""Results as a notebook shows them: the comparison, and the report's first chart."""

import base64
import io

import pandas as pd
import xarray as xr

from netfilter.report.pages import leading_figure
from netfilter.report.style import house_style
from netfilter.report.table import comparison


def as_html(dataset: xr.Dataset, summary: pd.DataFrame) -> str:
    headings, rows = comparison(summary)
    with house_style():
        leading_figure(dataset, summary).savefig(picture := io.BytesIO(), format="png", dpi=110)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    table = pd.DataFrame(rows, columns=headings).to_html(index=False, border=0)
    return f'<div>{table}<img src="{source}" alt="The main chart" style="max-width: 100%"></div>'
