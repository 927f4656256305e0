"""How good an estimate could be, and whether a filter knows how good its own is."""

from collections.abc import Collection

import numpy as np
from scipy.special import chdtri

from netfilter.arrays import Array, squared_norm
from netfilter.distributions.gaussian import conditioned, inverse
from netfilter.engines.coordinator import Outcome
from netfilter.geometry.frame_manifold import FrameChart
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.matrices import mapped_covariance, polar_factor
from netfilter.models.likelihood import Measurements
from netfilter.models.motion.vmf_walk import VmfWalk
from netfilter.models.sensors.pointwise import PointwiseSensors
from netfilter.study.metrics import LOST_ABOVE

_LARGEST_NEES = 100.0
"""When one particle holds all the weight the NEES is infinite, and would swamp any average."""


def consistency(manifold: Manifold, outcome: Outcome, error: Array) -> tuple[Array, Array]:
    """Give the NEES per dimension, and whether the 95% region holds the truth, each like `error`.

    Both are NaN without a covariance or a truth. A lost sample is outside, and has no NEES.
    """
    estimates, covariances = (part.swapaxes(1, 2) for part in outcome.output[:2])
    judged = ~np.isnan(covariances[..., 0, 0] + error)
    near = judged & (error <= LOST_ABOVE)
    squares, freedom = np.full(error.shape, np.nan), np.full(error.shape, manifold.dimension)
    if near.any():
        offsets = manifold.chart(estimates[near]).coordinates(
            outcome.scene.truth[np.nonzero(near)[1]]
        )
        covariances = covariances[near]
        if not (known := ~np.isnan(offsets)).all():  # a recording may lack the true velocity
            both = known[:, :, None] & known[:, None]
            covariances = np.where(both, covariances, np.eye(manifold.dimension))
            offsets, freedom[near] = np.nan_to_num(offsets), known.sum(axis=1)
        precisions = inverse(conditioned(covariances))
        squares[near] = np.einsum("ni,nij,nj->n", offsets, precisions, offsets)
    limits = chdtri(np.arange(1, manifold.dimension + 1), 0.05)[freedom - 1]
    covered = np.where(judged, squares <= limits, np.nan)
    return np.minimum(squares / freedom, _LARGEST_NEES), covered


class CramerRaoBound:
    """The posterior bound on the error of any estimator that sees all the measurements.

    The information recursion runs along each run's true states and regressors, and takes the walk
    as a Gaussian step in flat space. So it is approximate for wide beliefs, and it cannot see the
    ambiguity between modes.
    """

    def __init__(
        self,
        walk: VmfWalk,
        sensors: PointwiseSensors,
        jumps: Collection[int],
        last: tuple[Array, Array] | None,
    ):
        self._walk, self._sensors, self._jumps = walk, sensors, jumps
        self.last = last
        """The basis of the last step's chart, and the bound in it."""

    def advance(self, outcome: Outcome) -> Array:
        """Give the bound (runs,) at this step. From a step with an unknown truth on, it is NaN."""
        manifold, (truth, observations, regressors, *_) = self._walk.manifold, outcome.scene
        if np.isnan(truth).any() or (outcome.step and self.last is None):
            self.last = None
            return np.full(len(truth), np.nan)
        chart = manifold.chart(truth)
        measurements = Measurements.of_all(observations, regressors)
        *_, information = self._sensors.expansion(measurements)(
            truth, chart.directions, np.arange(len(truth))
        )
        if self.last and outcome.step and outcome.step + 1 not in self._jumps:
            jacobian = polar_factor(chart.jacobian(FrameChart(manifold, self.last[0])))
            carried = mapped_covariance(jacobian, self.last[1])
            information = information + inverse(
                carried + self._walk.driven_by(outcome.scene.inputs).covariance
            )
        else:
            information = information + manifold.volume_curvature * np.eye(manifold.dimension)
        self.last = chart.basis, inverse(conditioned(information))
        return np.einsum("rii,i->r", self.last[1], squared_norm(manifold.axes.tangents))
