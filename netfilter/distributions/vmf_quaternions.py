"""Exact and fast von Mises-Fisher draws on V(3, 2), where a frame is a rotation.

Its quaternion's vector part v has the density exp(−vᵀΛv)/√(1 − |v|²), with
Λ = 2 diag(s₂, s₁, s₁ + s₂). The rejection envelope is a Gaussian for |v|² ≤ 1/2 and uniform on the
sphere beyond. It accepts nearly every draw when both concentrations are large.
"""

import math

from netfilter.arrays import Array, Cloud, Mask
from netfilter.compiled import inline, kernel
from netfilter.distributions.variates import Source, fill_normal, fill_uniform, normal, uniform

_SLOPE = math.log(2.0)
"""1/√(1 − t) ≤ exp(t · this) for t ≤ 1/2."""

_Triple = tuple[float, float, float]


@kernel
def sample_by_quaternions(
    s: Array, pending: Mask, cloud: Cloud, scratch: Array, source: Source
) -> None:
    """Fill the runs whose concentrations suit the envelope, and clear them in `pending`."""
    xs, ys, zs, us = scratch[0], scratch[1], scratch[2], scratch[3]
    for run in range(len(s)):
        exponents = 2.0 * s[run, 1], 2.0 * s[run, 0], 2.0 * (s[run, 0] + s[run, 1])
        if exponents[0] < 4.0:
            continue
        sx = math.sqrt(0.5 / (exponents[0] - _SLOPE))
        sy = math.sqrt(0.5 / (exponents[1] - _SLOPE))
        sz = math.sqrt(0.5 / (exponents[2] - _SLOPE))
        tail_odds = math.sqrt(math.pi / 8.0) * math.exp(-0.5 * exponents[0]) / (sx * sy * sz)
        if tail_odds > 4.0:
            continue
        pending[run] = False
        for row in (xs, ys, zs):
            fill_normal(source, row)
        fill_uniform(source, us)
        # Take every first proposal in one vector pass, then go back over the few in doubt.
        frames = cloud[run]
        for n in range(frames.shape[2]):
            x, y, z = sx * xs[n], sy * ys[n], sz * zs[n]
            _store(frames, n, math.sqrt(abs(1.0 - x * x - y * y - z * z)), x, y, z)
        for n in range(frames.shape[2]):
            t = (sx * xs[n]) ** 2 + (sy * ys[n]) ** 2 + (sz * zs[n]) ** 2
            if t > 0.5 or us[n] * (1.0 + tail_odds) > 1.0 - (_SLOPE - 0.5) * t:
                proposal = xs[n], ys[n], zs[n]
                w, x, y, z = _reject(proposal, us[n], exponents, (sx, sy, sz), tail_odds, source)
                _store(frames, n, w, x, y, z)


@kernel
def _reject(
    normals: _Triple,
    u: float,
    exponents: _Triple,
    deviations: _Triple,
    tail_odds: float,
    source: Source,
) -> tuple[float, float, float, float]:
    """The whole rejection loop, starting from a first proposal's variates."""
    x, y, z = normals
    while True:
        u *= 1.0 + tail_odds
        if u < 1.0:
            x, y, z = deviations[0] * x, deviations[1] * y, deviations[2] * z
            t = x * x + y * y + z * z
            if t <= 0.5 and u * math.sqrt(1.0 - t) <= math.exp(-_SLOPE * t):
                return math.sqrt(1.0 - t), x, y, z
        else:
            w = normal(source)
            scale = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
            w, x, y, z = scale * w, scale * x, scale * y, scale * z
            excess = exponents[0] * (x * x - 0.5) + exponents[1] * y * y + exponents[2] * z * z
            if w * w < 0.5 and uniform(source) <= math.exp(-excess):
                return w, x, y, z
        x, y, z, u = normal(source), normal(source), normal(source), uniform(source)


@inline
def _store(frames: Array, n: int, w: float, x: float, y: float, z: float) -> None:
    frames[0, 0, n], frames[0, 1, n] = 1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z)
    frames[1, 0, n], frames[1, 1, n] = 2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z)
    frames[2, 0, n], frames[2, 1, n] = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x)
