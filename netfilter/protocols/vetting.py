"""Judges the summaries and the sums that neighbours send, and leaves out those that do not fit.

The method is ours, and docs/robustness.md explains it.
"""

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.distributions.tangent_gaussian import TangentGaussian
from netfilter.filters.suspicion import DISTRUSTED_ABOVE, LARGEST_MISFIT, Suspicions

_SHARE = 0.15
"""The weight of a step in a running misfit."""
_SHUNNED = 30.0
"""The misfit of a neighbour that is cut off. It gets a new try after 50 steps without fault."""
_TOO_LOSSY = 0.25
"""Over a poorer link, a neighbour has too often missed the sum that it should agree with."""
_LOSSY_MISFIT = 4.5
"""It takes three bad sums in a row to cut a neighbour off, and six over a link that has loss."""


class Vetting:
    """One step of some rows of a robust algorithm."""

    suspicions: Suspicions
    """What the rows hold of each neighbour's messages, with this step's once they are judged."""
    accused: tuple[Array, Array]
    """The rows that distrust a neighbour, and the number of that neighbour."""

    def __init__(self, rows: int, suspicions: Suspicions | None):
        self.suspicions, self._rows = suspicions or Suspicions.none(rows), np.arange(rows)
        self.accused = self._rows[:0], self._rows[:0]
        self._findings: list[tuple[Array, Array, Array]] = []
        self._has_seen_summaries = False

    def distrusts(self, rows: Array, nodes: Array) -> Mask:
        """Tell whether these rows began the step distrusting these neighbours."""
        return self.suspicions.of(rows, nodes) > DISTRUSTED_ABOVE

    def believed(self, laws: TangentGaussian, senders: Array, arrived: Mask) -> Mask:
        """Mark the summaries (layers, rows) to combine. `laws` has each row's own and then those.

        A sender is distrusted while it keeps disagreeing with the row, unless most senders do.
        """
        levels, rows = self.suspicions.of(self._rows, senders), len(self._rows)
        if not self._has_seen_summaries:  # later rounds' summaries are mixed already
            points = laws.manifold.embed(laws.anchor).reshape(1 + len(senders), rows, -1)
            variances = laws.variance.reshape(-1, rows)
            misfits = np.sum((points[1:] - points[0]) ** 2, axis=2) / (variances[1:] + variances[0])
            ordered = np.sort(np.vstack([np.zeros(rows), np.where(arrived, misfits, np.inf)]), 0)
            usual = ordered[np.count_nonzero(arrived, axis=0) // 2, self._rows]
            misfits, is_shunned = misfits / np.maximum(usual, 1), levels > LARGEST_MISFIT
            is_noted = arrived & (~is_shunned | (misfits > DISTRUSTED_ABOVE))
            levels = np.where(is_shunned, _SHUNNED, _stepped(levels, misfits))
            self._findings.append((is_noted.nonzero()[1], senders[is_noted], levels[is_noted]))
            self._has_seen_summaries = True
        return arrived & (levels <= DISTRUSTED_ABOVE)

    def note_sums(self, rows: Array, senders: Array, misfits: Array, losses: Array) -> None:
        """Take in the misfits of the step's sums, which came over links that have these losses."""
        is_judged = ~np.isnan(misfits) & (losses <= _TOO_LOSSY)
        # Honest sums agree far better than by chance, and that must not buy a liar time.
        misfits = np.clip(misfits, 1, np.where(losses > 0, _LOSSY_MISFIT, LARGEST_MISFIT))
        levels = _stepped(self.suspicions.of(rows, senders), misfits)
        levels[levels > DISTRUSTED_ABOVE] = _SHUNNED
        self._findings.append((rows[is_judged], senders[is_judged], levels[is_judged]))

    def conclude(self) -> None:
        """End the step. A neighbour's sums count before its summary."""
        findings = self._findings or [(self._rows[:0], self._rows[:0], np.zeros(0))]
        rows, senders, levels = map(np.concatenate, zip(*findings, strict=True))
        self.suspicions = self.suspicions.after(rows, senders, levels, levels >= 0)
        self.accused = self.suspicions.above(DISTRUSTED_ABOVE)


def _stepped(levels: Array, misfits: Array) -> Array:
    return levels + _SHARE * (np.minimum(misfits, LARGEST_MISFIT) - levels)
