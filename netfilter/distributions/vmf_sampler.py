"""Draws from the matrix von Mises-Fisher law with the parameter [diag(s); 0]."""

import math

import numpy as np
from numpy.random import Generator

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.compiled import kernel
from netfilter.distributions.bessel import sphere_normalizer
from netfilter.distributions.variates import Source, normal, source_from, uniform
from netfilter.distributions.vmf_quaternions import sample_by_quaternions

_LEAST_ACCEPTANCE = 1 / 200
"""Column-wise rejection stays above this for every parameter with up to six columns."""

GIBBS_SWEEPS = 16


def sample_diagonal(k: int, concentrations: Array, count: int, rng: Generator) -> Cloud:
    """`count` draws for each row of descending concentrations (runs, m).

    The draws are exact, except on frames so wide and concentrated that rejection would hardly
    ever accept. There each draw is the end of its own Gibbs chain.
    """
    s = for_kernel(concentrations)
    runs, m = s.shape
    cloud = np.empty((runs, k, m, count))
    source = source_from(rng)
    pending = np.ones(runs, dtype=np.bool_)
    if (k, m) == (3, 2):
        sample_by_quaternions(s, pending, cloud, np.empty((4, count + count % 2)), source)
    elif m > 6:
        wide = _log_acceptance(k, s) < math.log(_LEAST_ACCEPTANCE)
        cloud[wide] = sample_by_gibbs(k, s[wide], count, rng)
        pending = ~wide
    _sample_by_columns(s, pending, cloud, np.empty((m, k)), np.empty((5, k)), source)
    return cloud


def sample_by_gibbs(
    k: int, concentrations: Array, count: int, rng: Generator, sweeps: int = GIBBS_SWEEPS
) -> Cloud:
    """Start at the mode, and redraw the angle of every Givens rotation of two rows in turn.

    Redrawing one column at a time would hardly move a concentrated frame within its own span.
    These angles instead become independent as the concentration grows.
    """
    runs, m = concentrations.shape
    cloud = np.tile(np.eye(k, m)[None, :, :, None], (runs, 1, 1, count))
    _sweep_givens_angles(for_kernel(concentrations), cloud, sweeps, source_from(rng))
    return cloud


def _log_acceptance(k: int, s: Array) -> Array:
    """About the log of the share of frames that column-wise rejection accepts."""
    earlier, later = np.triu_indices(s.shape[1], 1)
    pull = s[:, later] ** 2 / (s[:, later] + k - later)
    return -0.5 * np.log1p(pull / (s[:, earlier] + k - earlier)).sum(axis=1)


@kernel
def _sample_by_columns(
    s: Array, pending: Array, cloud: Cloud, columns: Array, scratch: Array, source: Source
) -> None:
    """Hoff, "Simulation of the matrix Bingham-von Mises-Fisher distribution".

    Column j is a spherical vMF draw orthogonal to the earlier ones, which leave e_j the length
    r_j. The frame is accepted with the probability Π c(s_j r_j)/c(s_j).
    """
    runs, k, m, count = cloud.shape
    peak, slope, taken = scratch[0], scratch[1], scratch[2]
    mode, side = scratch[3], scratch[4]
    for run in range(runs):
        if not pending[run]:
            continue
        for j in range(m):
            peak[j], deficit = sphere_normalizer(float(k - j), s[run, j])
            slope[j] = 0.5 * s[run, j] * (1.0 - deficit)
        n = 0
        while n < count:
            allowance = -math.log(uniform(source)) if m > 1 else 1.0
            for j in range(m):
                taken[j] = 0.0  # 1 − r_j²
            for j in range(m):
                length = math.sqrt(max(0.0, 1.0 - taken[j]))
                if j > 0:
                    allowance += sphere_normalizer(float(k - j), s[run, j] * length)[0] - peak[j]
                    allowance -= s[run, j] * taken[j] / (1.0 + length)
                    if allowance < 0.0:
                        break
                _draw_column(columns, j, s[run, j] * length, mode, side, source)
                # log c(s r) is concave in r², so later columns will cost at least this much.
                committed = 0.0
                for later in range(j + 1, m):
                    taken[later] += columns[j, later] * columns[j, later]
                    committed += slope[later] * taken[later]
                if committed > allowance:
                    break
            else:
                for i in range(k):
                    for j in range(m):
                        cloud[run, i, j, n] = columns[j, i]
                n += 1


@kernel
def _draw_column(
    columns: Array, j: int, concentration: float, mode: Array, side: Array, source: Source
) -> None:
    k = len(mode)
    for i in range(k):
        mode[i] = 1.0 if i == j else 0.0
    while not _orthonormalize(mode, columns, j):
        for i in range(k):
            mode[i] = normal(source)
    for i in range(k):
        columns[j, i] = mode[i]
        side[i] = 0.0
    while not _orthonormalize(side, columns, j + 1):
        for i in range(k):
            side[i] = normal(source)
    cos, sin = _draw_polar_angle(k - j, concentration, source)
    for i in range(k):
        columns[j, i] = cos * mode[i] + sin * side[i]


@kernel
def _orthonormalize(vector: Array, columns: Array, count: int) -> bool:
    """Make `vector` a unit vector orthogonal to the first columns, unless nothing is left of it."""
    k = len(vector)
    for _ in range(2):
        for j in range(count):
            overlap = 0.0
            for i in range(k):
                overlap += columns[j, i] * vector[i]
            for i in range(k):
                vector[i] -= overlap * columns[j, i]
        squares = 0.0
        for i in range(k):
            squares += vector[i] * vector[i]
        if squares < 1e-24:
            return False
        scale = 1.0 / math.sqrt(squares)
        for i in range(k):
            vector[i] *= scale
        if squares > 0.01:  # otherwise cancellation calls for a second pass
            break
    return True


@kernel
def _draw_polar_angle(size: int, concentration: float, source: Source) -> tuple[float, float]:
    """cos and sin of a spherical vMF draw's angle to the mode.

    Wood, "Simulation of the von Mises Fisher distribution", rewritten in 1 − cos so that no
    concentration is too large.
    """
    freedom = size - 1.0
    b = freedom / (2.0 * concentration + math.sqrt(4.0 * concentration**2 + freedom**2))
    tangent_drop = 2.0 * b / (1.0 + b)
    while True:
        # One entry of a uniform unit vector, mapped to (0, 1), has the beta law that Wood needs.
        first, squares = normal(source), 0.0
        for _ in range(size - 1):
            squares += normal(source) ** 2
        z = 0.5 + 0.5 * first / math.sqrt(first * first + squares)
        denominator = 1.0 - z + b * z
        drop = 2.0 * b * z / denominator
        log_ratio = concentration * (tangent_drop - drop)
        log_ratio += freedom * math.log(0.5 * (1.0 + b) / denominator)
        u = uniform(source)
        if u <= 1.0 + log_ratio or math.log(u) <= log_ratio:
            return 1.0 - drop, math.sqrt(max(0.0, drop * (2.0 - drop)))


@kernel
def _sweep_givens_angles(s: Array, cloud: Cloud, sweeps: int, source: Source) -> None:
    runs, k, m, count = cloud.shape
    for run in range(runs):
        for n in range(count):
            frame = cloud[run, :, :, n]
            for _ in range(sweeps):
                for p in range(m):
                    for q in range(p + 1, k):
                        along, across = s[run, p] * frame[p, p], s[run, p] * frame[q, p]
                        if q < m:
                            along += s[run, q] * frame[q, q]
                            across -= s[run, q] * frame[p, q]
                        cos, sin = _draw_polar_angle(2, math.hypot(along, across), source)
                        offset = math.copysign(math.atan2(sin, cos), uniform(source) - 0.5)
                        angle = math.atan2(across, along) + offset
                        cos, sin = math.cos(angle), math.sin(angle)
                        for j in range(m):
                            a, b = frame[p, j], frame[q, j]
                            frame[p, j], frame[q, j] = cos * a + sin * b, cos * b - sin * a
