"""Gaussians on plain vectors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, for_kernel, from_cloud, identity, to_cloud
from netfilter.compiled import kernel
from netfilter.distributions.variates import standard_normals
from netfilter.geometry import clouds


@dataclass(frozen=True)
class Gaussian:
    """A mean (runs, n) and a covariance (runs, n, n) that may be singular."""

    mean: Array
    covariance: Array

    @classmethod
    def fit(cls, vectors: Array, weights: Array) -> "Gaussian":
        """The moments of vectors (runs, n, count)."""
        mean = clouds.weighted_sum(vectors, weights)
        return cls(mean, clouds.second_moment(vectors - mean[..., None], weights))

    @classmethod
    def combine(cls, laws: list["Gaussian"], weights: Array) -> "Gaussian":
        """The geometric mean under weights (laws, runs)."""
        pairs = zip(weights, laws, strict=True)
        shares = np.array(
            [w[:, None, None] * np.linalg.inv(conditioned(law.covariance)) for w, law in pairs]
        )
        covariance = np.linalg.inv(conditioned(shares.sum(axis=0)))
        offsets = np.array([law.mean - laws[0].mean for law in laws])
        pull = np.einsum("lrij,lrj->ri", shares, offsets)
        return cls(laws[0].mean + np.einsum("rij,rj->ri", covariance, pull), covariance)

    def updated(self, gradient: Array, information: Array) -> "Gaussian":
        """Multiply by exp(gᵀδ − δᵀJδ/2), where δ is the offset from the mean: a Kalman update."""
        gains, axes = np.linalg.eigh(adjoint(self._root) @ information @ self._root)
        root = self._root @ axes / np.sqrt(1 + np.maximum(gains, 0))[:, None, :]
        covariance = root @ adjoint(root)
        return Gaussian(self.mean + np.einsum("rij,rj->ri", covariance, gradient), covariance)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """(runs, n, count)."""
        noise = standard_normals(rng, (*self.mean.shape, count))
        return self.mean[..., None] + clouds.transform(self._root, noise)

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(conditioned(self.covariance))


def conditioned(matrices: Array) -> Array:
    """Positive semidefinite matrices, with the ridge that keeps them definite through rounding."""
    ridge = 1e-13 * np.einsum("...ii->...", matrices) + 1e-30
    return matrices + ridge[..., None, None] * identity(matrices.shape[-1])


def inverse_and_log_determinant(matrices: Array) -> tuple[Array, Array]:
    """Of positive definite matrices (count, n, n)."""
    # Scaling to a unit diagonal keeps the product of many small pivots from underflowing.
    scales = np.einsum("nii->ni", matrices) ** -0.5
    outer = scales[:, :, None] * scales[:, None, :]
    inverses, determinants = clouds.invert(to_cloud(matrices * outer))
    log_determinants = np.log(np.maximum(determinants[0], 1e-300)) - 2 * np.log(scales).sum(axis=1)
    return for_kernel(from_cloud(inverses)[0] * outer), log_determinants


def draw_student(
    gradient: Array, information: Cloud, freedom: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each particle, one draw from a heavy-tailed stand-in for exp(gᵀx − xᵀJx/2).

    Takes g (runs, n, count) and J (runs, n, n, count), and overwrites both. Returns the draws and
    their log densities (runs, count), less a constant.
    """
    runs, size, count = gradient.shape
    chi_squared = rng.chisquare(freedom, (runs, count))
    noise = standard_normals(rng, gradient.shape) * np.sqrt(freedom / chi_squared)[:, None]
    draws, factors = for_kernel(gradient), for_kernel(information)
    _solve_with_noise(factors, draws, noise)
    log_kernel = -0.5 * (freedom + size) * np.log1p(clouds.real_inner(noise, noise) / freedom)
    return draws, log_kernel - np.log(np.einsum("riin->rin", factors)).sum(axis=1)


@kernel
def _solve_with_noise(information: Cloud, gradient: Array, noise: Array) -> None:
    """With J = LLᵀ, x = L⁻ᵀ(L⁻¹g + noise). J is left holding L, with its diagonal inverted."""
    runs, size, count = gradient.shape
    for run in range(runs):
        a, x = information[run], gradient[run]
        for j in range(size):
            for n in range(count):
                a[j, j, n] = 1.0 / math.sqrt(a[j, j, n])
                x[j, n] *= a[j, j, n]
            for i in range(j + 1, size):
                for n in range(count):
                    a[i, j, n] *= a[j, j, n]
                    x[i, n] -= a[i, j, n] * x[j, n]
                for inner in range(j + 1, i + 1):
                    for n in range(count):
                        a[i, inner, n] -= a[i, j, n] * a[inner, j, n]
        for j in range(size - 1, -1, -1):
            for n in range(count):
                x[j, n] += noise[run, j, n]
            for i in range(j + 1, size):
                for n in range(count):
                    x[j, n] -= a[i, j, n] * x[i, n]
            for n in range(count):
                x[j, n] *= a[j, j, n]
