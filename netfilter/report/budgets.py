"""Like with like: the best algorithm with a centre and the best without, at each budget."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from netfilter.report.table import Table, figure

BUDGETS = {"bytes_per_node_step": "bytes per node and step", "rounds_per_step": "rounds in a step"}

_AS_GOOD = 1.1
"""An error within this factor of the best counts as matching it."""
_A_TIE = 1.02
"""Costs within this factor count as one budget."""


class Families(NamedTuple):
    """The summary's rows for the algorithms with a centre, and for those that cooperate without."""

    central: pd.DataFrame
    others: pd.DataFrame

    def table(self, cost: str) -> Table:
        """Make a row for each budget at which either family's least mean error falls."""
        rows: dict[tuple[str, ...], str] = {}
        families = [list(family.itertuples()) for family in self]
        for budget in sorted({*self.central[cost], *self.others[cost]}):
            best = [best_within(family, cost, budget) for family in families]
            cells = [f"{row.algorithm}: {figure(row.mean_error)}" if row else "–" for row in best]
            ratio = best[1].mean_error / max(best[0].mean_error, 1e-300) if all(best) else None
            spent = max(getattr(row, cost) for row in best if row)
            rows.setdefault((*cells, f"{ratio:,.2f}" if ratio else "–"), figure(spent))
        headings = [BUDGETS[cost], "best with a centre", "best without", "without ÷ with"]
        return headings, [(budget, *cells) for cells, budget in rows.items()]

    def answer(self) -> str:
        """Say what each family pays to come near the least mean error of all."""
        least = min(family["mean_error"].min() for family in self)
        sentences = [f"The least mean error is {figure(least)}."]
        for family, table in zip(("With a centre", "Without one"), self, strict=True):
            rows = list(table.itertuples())
            if near := [row for row in rows if row.mean_error <= _AS_GOOD * least]:
                row = min(near, key=attrgetter("bytes_per_node_step"))
                standing = f"the cheapest way to come within 10% of it is {row.algorithm}"
            else:
                row = min(rows, key=attrgetter("mean_error"))
                times = row.mean_error / max(least, 1e-300)
                standing = f"the best is {row.algorithm}, with {times:,.1f} times that"
            sentences.append(f"{family}, {standing}, {_spending(row)}.")
        return " ".join(sentences)


def best_within(rows: Sequence[Any], cost: str, budget: float) -> Any:
    """Give the row with the least mean error among those that a budget allows, or None."""
    allowed = (row for row in rows if getattr(row, cost) <= _A_TIE * budget)
    return min(allowed, key=attrgetter("mean_error"), default=None)


def _spending(row: Any) -> str:
    rounds = getattr(row, "rounds_per_step", None)
    return (
        f"on {figure(row.bytes_per_node_step)} bytes per node and step "
        f"({figure(row.peak_node_bytes_per_step)} at the busiest)"
        + (f" and {rounds:,.3g} rounds" if rounds and rounds > 0 else "")
    )
