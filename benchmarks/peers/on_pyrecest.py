"""The centralized bootstrap filter of `five-node` on the sphere, with PyRecEst."""

import numpy as np
from numpy.typing import NDArray
from pyrecest.distributions import HypersphericalUniformDistribution, VonMisesFisherDistribution
from pyrecest.filters import HypersphericalParticleFilter
from task import COUNT, KAPPA, VARIANCES, serve


def likelihood(seen: tuple[NDArray, NDArray], points: NDArray) -> NDArray:
    linear = seen[1] @ points.T
    misfits = (1 / VARIANCES) @ ((seen[0] - 0.5 * linear * (1 + linear)) ** 2).sum(axis=1)
    return np.exp(-0.5 * (misfits - misfits.min()))


def track(observations: NDArray, regressors: NDArray) -> NDArray:
    tracker, estimates = HypersphericalParticleFilter(COUNT, 3), []
    tracker.filter_state = HypersphericalUniformDistribution(2)
    walk = VonMisesFisherDistribution(np.array([0.0, 0.0, 1.0]), KAPPA)
    for seen in zip(observations, regressors, strict=True):
        tracker.predict_identity(walk)
        tracker.update_nonlinear(likelihood, seen)
        estimates.append(tracker.get_estimate_mean())
        tracker.resample()
    return np.array(estimates)[..., None]


if __name__ == "__main__":
    serve(lambda *arrays: np.array(list(map(track, *arrays))))
