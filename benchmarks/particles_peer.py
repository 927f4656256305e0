"""The centralized five-node bootstrap filter on the `particles` library.

It runs in an environment of its own: python particles_peer.py RECORDING.npz ESTIMATES.npy
It prints the CPU seconds spent filtering.
"""

import sys
import time

import numpy as np
import particles
from numpy.typing import NDArray
from particles.collectors import Moments

KAPPA, COUNT = 50.0, 200
VARIANCES = 10 ** (-np.array([3, 6, 10, 13, 20]) / 10)
rng = np.random.default_rng(0)


def polar(matrices: NDArray) -> NDArray:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def increments(count: int) -> NDArray:
    """Exact vMF(κI) draws: Bingham quaternions, by Kent, Ganeiber and Mardia's rejection."""
    exponents = np.array([0, 2, 2, 4]) * KAPPA
    precisions = 1 + 2 * exponents
    accepted = np.empty((0, 4))
    while len(accepted) < count:
        q = rng.standard_normal((int(2.6 * count), 4)) / np.sqrt(precisions)
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        log_ratio = 1.5 - q**2 @ exponents + 2 * np.log(q**2 @ precisions / 4)
        accepted = np.concatenate([accepted, q[np.log(rng.random(len(q))) < log_ratio]])
    w, x, y, z = accepted[:count].T
    rows = [
        [0.5 - y * y - z * z, x * y - w * z],
        [x * y + w * z, 0.5 - x * x - z * z],
        [x * z - w * y, y * z + w * x],
    ]
    return 2 * np.array(rows).transpose(2, 0, 1)


class FiveSensors(particles.FeynmanKac):
    def __init__(self, observations: NDArray, regressors: NDArray):
        super().__init__(T=len(observations))
        self.observations, self.regressors = observations, regressors

    def M0(self, N: int) -> NDArray:
        return polar(rng.standard_normal((N, 3, 2)))

    def M(self, t: int, xp: NDArray) -> NDArray:
        normal = np.cross(xp[..., 0], xp[..., 1])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        return np.concatenate([xp, normal[..., None]], axis=2) @ increments(len(xp))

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
    recording = np.load(sys.argv[1])
    runs = list(zip(recording["observations"], recording["regressors"], strict=True))
    track(*runs[0])  # compiles the library's resampling
    started = time.process_time()
    estimates = [track(*run) for run in runs]
    print(time.process_time() - started)
    np.save(sys.argv[2], estimates)
