"""Importance sampling around the peaks of a Gaussian sum, each with its range of particles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel, squared_norm
from netfilter.beliefs.particles import Particles
from netfilter.beliefs.weighting import from_log_weights
from netfilter.compiled import kernel, reduction, scalar
from netfilter.distributions.streams import Random
from netfilter.distributions.variates import standard_normals
from netfilter.filters.guided.searching import Candidates
from netfilter.geometry import clouds
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.matrices import mapped_covariance

_LEAST_SAMPLED_SHARE = 3e-3
"""Lighter modes keep Laplace's mass and moments, until the data makes them matter."""


class Posterior(NamedTuple):
    """The weight and the moments of each mode, in the chart of its prediction."""

    weights: Array
    means: Array
    covariances: Array
    particles: Particles
    log_evidence: float
    """Summed over the runs."""


def refine(
    manifold: FrameManifold,
    count: int,
    candidates: Candidates,
    log_likelihood: Callable[[Cloud], Array],
    rng: Random,
) -> Posterior:
    """Draw `count` particles in each run around the candidates' peaks, and refit the modes."""
    owners, bases, precisions, log_heights, places, roots, log_masses = candidates
    firsts, size = np.searchsorted(owners, np.arange(owners[-1] + 1)), manifold.dimension
    reference = np.maximum.reduceat(log_masses, firsts)[owners]
    masses = np.exp(log_masses - reference)
    ranges = _allot(masses, owners, count)
    counts = ranges[:, 2] - ranges[:, 1]

    noise = _antithetic(len(firsts), size, count, rng)
    affine = np.concatenate([roots, places[..., None]], axis=2)
    coordinates = _by_range(affine, ranges, noise[:, :, None])
    frames = manifold.cayley_frames(coordinates[:, :, 0])[0]
    cloud = _by_range(bases, ranges, frames)

    log_roots = np.log(np.einsum("nii->ni", roots)).sum(axis=1)
    constants = log_heights + log_roots - reference - np.log(np.maximum(counts, 1))
    log_weights = log_likelihood(cloud) + np.repeat(constants, counts).reshape(-1, count)
    log_weights += (clouds.real_inner(noise, noise) - 1) / 2
    log_weights -= clouds.real_inner(coordinates, _by_range(precisions, ranges, coordinates)) / 2
    particles = Particles.of_cloud(manifold, cloud, from_log_weights(log_weights))

    moments, squares = np.zeros((2, len(owners), size + 1, size + 1)), np.zeros(len(owners))
    _moments(noise, particles.cloud_weights, ranges, moments, squares)
    moments, unweighted = moments
    shares = moments[:, size, size] + 1e-300
    effective = shares**2 / (squares + 1e-300)
    # The weights were normalized, and the heaviest tells by how much.
    log_scale = np.fmax.reduce(log_weights, axis=1) - np.log(particles.cloud_weights.max(axis=1))
    log_sampled = np.log(shares) + np.clip(np.nan_to_num(log_scale), -50, 50)[owners]

    # Few effective particles say less than Laplace's form does.
    trust = effective / (effective + size)
    weights = np.exp(trust * log_sampled + (1 - trust) * np.maximum(log_masses - reference, -700))
    mean = moments[:, :size, size] / shares[:, None]
    spread = moments[:, :size, :size] / shares[:, None, None] - mean[:, :, None] * mean[:, None, :]
    # Only what the weights change is news: the draws' own covariance is known to be I.
    change = trust[:, None, None] * (spread - unweighted[:, :size, :size])
    change /= np.maximum(1, 1.5 * np.sqrt(squared_norm(change)))[:, None, None]
    means = places + np.einsum("nij,nj->ni", roots, trust[:, None] * mean)
    covariances = mapped_covariance(roots, np.eye(size) + change)
    log_evidence = np.sum(np.log(np.bincount(owners, weights)) + reference[firsts])
    return Posterior(weights, means, covariances, particles, float(log_evidence))


def _allot(masses: Array, owners: Array, count: int) -> Array:
    """Allot each mode pairs of particles by the square root of its mass, as (run, first, end)."""
    claims = np.sqrt(masses) * (masses >= _LEAST_SAMPLED_SHARE)
    ranges = np.empty((len(owners), 3), np.int64)
    _share_out(claims / np.bincount(owners, claims)[owners], owners, count, ranges)
    return ranges


def _antithetic(runs: int, size: int, count: int, rng: Random) -> Array:
    """Normals (runs, size, count) in opposite pairs, above a row of ones."""
    noise = np.ones((runs, size + 1, count))
    noise[:, :size, ::2] = half = standard_normals(rng, (runs, size, (count + 1) // 2))
    np.negative(half[..., : count // 2], out=noise[:, :size, 1::2])
    return noise


def _by_range(matrices: Array, ranges: Array, cloud: Cloud) -> Cloud:
    """Multiply each mode's particles by that mode's matrix, on the left."""
    result = np.zeros((len(cloud), matrices.shape[1], *cloud.shape[2:]), cloud.dtype)
    _multiply_ranges(for_kernel(matrices), ranges, for_kernel(cloud), result)
    return result


@scalar
def _share_out(shares: Array, owners: Array, count: int, ranges: Array) -> None:
    before, start = 0.0, 0
    for mode in range(len(owners)):
        before += shares[mode]
        end = count if before > 1 - 1e-9 else 2 * int(before * (count // 2) + 0.5)
        ranges[mode, 0], ranges[mode, 1], ranges[mode, 2], start = owners[mode], start, end, end
        if mode + 1 == len(owners) or owners[mode + 1] != owners[mode]:
            ranges[mode, 2], before, start = count, 0.0, 0


@kernel
def _multiply_ranges(matrices: Array, ranges: Array, cloud: Cloud, result: Cloud) -> None:
    for mode in range(len(matrices)):
        run, first, end = ranges[mode, 0], ranges[mode, 1], ranges[mode, 2]
        if first == end:
            continue
        for i in range(matrices.shape[1]):
            for column in range(cloud.shape[2]):
                target = result[run, i, column, first:end]
                for j in range(matrices.shape[2]):
                    factor, source = matrices[mode, i, j], cloud[run, j, column, first:end]
                    for n in range(len(target)):
                        target[n] += factor * source[n]


@reduction
def _moments(vectors: Array, weights: Array, ranges: Array, moments: Array, squares: Array) -> None:
    """Σ w x xᵀ, the plain mean of x xᵀ, and Σ w² over each mode's particles."""
    for mode in range(len(ranges)):
        run, first, end = ranges[mode, 0], ranges[mode, 1], ranges[mode, 2]
        if first == end:
            continue
        w = weights[run, first:end]
        for n in range(len(w)):
            squares[mode] += w[n] * w[n]
        for i in range(vectors.shape[1]):
            for j in range(i + 1):
                a, b = vectors[run, i, first:end], vectors[run, j, first:end]
                weighted = plain = 0.0
                for n in range(len(w)):
                    weighted += w[n] * a[n] * b[n]
                    plain += a[n] * b[n]
                moments[0, mode, i, j] = moments[0, mode, j, i] = weighted
                moments[1, mode, i, j] = moments[1, mode, j, i] = plain / len(w)
