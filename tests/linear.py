"""A linear Gaussian model in the plane, on which a protocol's result is a few matrix products."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from support import outputs

import netfilter
from netfilter.beliefs.laws import TangentGaussianBelief
from netfilter.engines.deployment import Deployment, StepInput
from netfilter.filters.base import Filter, StepInfo
from netfilter.protocols.algorithm import Algorithm
from netfilter.protocols.weights import Weights
from netfilter.summaries.rules.geometric import GeometricMean
from netfilter.summaries.tangent_gaussian import TangentGaussianSummary

START, WALK = 4e-4 * np.eye(2), 1e-4 * np.array([[2, 0.5], [0.5, 1]])


class Plane(netfilter.Manifold):
    shape, dimension = (2, 1), 2

    def nearest_point(self, matrix):
        return matrix

    def exp(self, point, tangent):
        return point + tangent

    def log(self, point, other):
        return other - point

    def tangent_basis(self, point):
        return np.broadcast_to(np.eye(2)[..., None], (*point.shape[:-2], 2, 2, 1))


PLANE = Plane()


def predict(law, rng=None):
    return netfilter.TangentGaussian(PLANE, law.anchor, law.covariance + WALK)


def expansion(measurements):
    """Each sensor sees y = hᵀx + unit noise, and so only one direction."""
    is_there = ~np.isnan(measurements.values)
    h, y = measurements.regressors * is_there, np.nan_to_num(measurements.values)

    def expand(points, directions, rows):
        own = h[:, rows].swapaxes(2, 3)
        gradient = (own @ (y[:, rows] - h[:, rows] @ points)).sum(axis=0)[..., 0]
        return None, gradient, (own @ h[:, rows]).sum(axis=0)

    return expand


@dataclass(frozen=True)
class Kalman(Filter):
    provides = {"tangent Gaussians"}

    def prior(self, runs):
        return TangentGaussianBelief(
            netfilter.TangentGaussian(PLANE, np.zeros((runs, 2, 1)), START)
        )

    def update(self, belief, measurements, rng):
        law = predict(belief.as_tangent_gaussian(PLANE))
        _, gradient, matrix = expansion(measurements)(law.anchor, None, slice(None))
        covariance = np.linalg.inv(np.linalg.inv(law.covariance) + matrix)
        mean = law.anchor + covariance @ gradient[..., None]
        return TangentGaussianBelief(netfilter.TangentGaussian(PLANE, mean, covariance)), StepInfo()


MODEL = SimpleNamespace(
    manifold=PLANE,
    motion=SimpleNamespace(predict=predict),
    likelihood=lambda _: SimpleNamespace(expansion=expansion),
)


class World:
    """The states (steps, runs, 2, 1), and each sensor's h and y by (steps, nodes, runs)."""

    def __init__(self, nodes, steps=3, runs=1, seed=0):
        rng = np.random.default_rng(seed)
        moves = rng.multivariate_normal([0, 0], WALK, (steps, runs))
        self.states = (rng.multivariate_normal([0, 0], START, runs) + moves.cumsum(0))[..., None]
        self.h = rng.normal(0, 50, (steps, nodes, runs, 1, 2))
        self.y = self.h @ self.states[:, None] + rng.normal(size=(steps, nodes, runs, 1, 1))

    def filtered(self, network, protocol, rule=None):
        """Every node's means (steps, nodes, runs, 2, 1) and covariances, from the real engine."""
        algorithm = Algorithm(
            "linear",
            protocol,
            Kalman(MODEL),
            TangentGaussianSummary(PLANE, rule or GeometricMean()),
            Weights(network.topology, protocol.weights),
            protocol.codecs(PLANE),
            batch_rows=10**6,
        )
        deployment = Deployment((algorithm,), network, seed=1, covariance_size=2)
        inputs = [StepInput(n, *each) for n, each in enumerate(zip(self.y, self.h, strict=True))]
        results = outputs(deployment, inputs)
        return tuple(np.array([each[field][0] for each in results]) for field in (0, 1))

    def by_matrices(self, fuse):
        """The same, where `fuse(prior, likelihood, step)` gives each node's [Ω, Ωμ] from theirs."""
        _, nodes, runs, *_ = self.h.shape
        mean, covariance, history = np.zeros((nodes, runs, 2, 1)), START, []
        for step, (h, y) in enumerate(zip(self.h, self.y, strict=True)):
            matrix = np.linalg.inv(covariance + WALK) * np.ones((nodes, runs, 1, 1))
            prior = np.concatenate([matrix, matrix @ mean], axis=-1)
            fused = fuse(prior, h.swapaxes(-1, -2) @ np.concatenate([h, y], axis=-1), step)
            covariance = np.linalg.inv(fused[..., :2])
            history.append((mean := covariance @ fused[..., 2:], covariance))
        return tuple(map(np.array, zip(*history, strict=True)))


def mixed(matrix, values):
    return np.einsum("ij,j...->i...", matrix, values)


def centrally(prior, likelihood, step):
    return prior + likelihood.sum(axis=0)


def assert_same_laws(found, expected, tolerance=1e-6):
    """Means agree to this share of a deviation, and covariances to this share of a variance."""
    np.testing.assert_allclose(found[0], expected[0], atol=1e-2 * tolerance, rtol=0)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-4 * tolerance, rtol=0)
