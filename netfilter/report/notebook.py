"""Results as a notebook shows them: the comparison, and the report's first chart."""

import pandas as pd

from netfilter.report.files import embedded, on_page
from netfilter.report.pages import leading_chart
from netfilter.report.presentation import Shown
from netfilter.report.table import comparison


def as_html(shown: Shown) -> str:
    headings, rows, *_ = comparison(shown.summary, shown)
    html = pd.DataFrame(rows, columns=headings).to_html(index=False, border=0)
    if chart := leading_chart(shown):
        html += (
            f'<img src="{embedded(on_page(chart))}" alt="The main chart" style="max-width: 100%">'
        )
    return f"<div>{html}</div>"
