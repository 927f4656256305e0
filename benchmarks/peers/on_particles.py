"""The centralized bootstrap filter of `five-node`, on the `particles` library."""

import numpy as np
import particles
from numpy.typing import NDArray
from particles.collectors import Moments
from task import COUNT, VARIANCES, polar, serve
from walks import moved, rng


class FiveSensors(particles.FeynmanKac):
    def __init__(self, observations: NDArray, regressors: NDArray):
        super().__init__(T=len(observations))
        self.observations, self.regressors = observations, regressors

    def M0(self, N: int) -> NDArray:
        return polar(rng.standard_normal((N, 3, 2)))

    def M(self, t: int, xp: NDArray) -> NDArray:
        return moved(xp)

    def logG(self, t: int, xp: NDArray, x: NDArray) -> NDArray:
        linear = np.tensordot(self.regressors[t], x, axes=(2, 1))
        residuals = self.observations[t][:, :, None] - 0.5 * linear * (1 + linear)
        return -0.5 * np.einsum("sinj,sinj->sn", residuals, residuals).T @ (1 / VARIANCES)


def track(observations: NDArray, regressors: NDArray) -> NDArray:
    mean = Moments(mom_func=lambda weights, x: np.tensordot(weights, x, axes=1))
    model = FiveSensors(observations, regressors)
    smc = particles.SMC(fk=model, N=COUNT, resampling="systematic", ESSrmin=1, collect=[mean])
    smc.run()
    return polar(np.array(smc.summaries.moments))


if __name__ == "__main__":
    serve(lambda *arrays: np.array(list(map(track, *arrays))))
