"""The matrix Fisher-Bingham law on a real Stiefel manifold.

Bordin and Bruno, "Nonlinear state estimation using particle filters on the Stiefel manifold".
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.arrays import Array, Cloud, adjoint, for_kernel, from_cloud, hermitian_part, to_cloud
from netfilter.compiled import inline, kernel
from netfilter.distributions.variates import Source, source_from, uniform
from netfilter.distributions.vmf_normalizer import normalizer
from netfilter.geometry import clouds
from netfilter.geometry.cayley import cayley, cayley_coordinates, log_volume
from netfilter.geometry.charts import Chart
from netfilter.geometry.stiefel import Stiefel

GIBBS_SWEEPS = 10


@dataclass(frozen=True)
class FisherBingham:
    """The density exp(tr AᵀS + sᵀBs)/c against the uniform law, where s lists S row by row."""

    linear: Array
    """A, (laws, k, m)."""
    quadratic: Array
    """B, symmetric, (laws, km, km)."""

    def exponent(self, cloud: Cloud) -> Array:
        """The log density without its normalizer, (laws, count)."""
        flat = clouds.flatten(cloud)
        slopes = clouds.transform(self.quadratic, flat) + self.linear.reshape(len(flat), -1, 1)
        return clouds.real_inner(flat, slopes)

    @cached_property
    def mode(self) -> Array:
        """The peak that Newton's method climbs to from the polar factor of A."""
        point = self._manifold.project(self.linear)
        for _ in range(50):
            chart = self._manifold.chart(point)
            gradient, curvatures, axes = self._expansion(chart)
            step = np.einsum("rij,rj,rkj,rk->ri", axes, 1 / curvatures, axes, gradient)
            length = np.linalg.norm(step, axis=1, keepdims=True)
            point = self._manifold.project(point + chart.tangent(step / np.maximum(1, 2 * length)))
            if length.max() < 1e-5:
                break
        return point

    def sample_cloud(
        self, count: int, rng: np.random.Generator, sweeps: int = GIBBS_SWEEPS
    ) -> Cloud:
        """The ends of Gibbs chains that start at the mode and redraw each Givens angle in turn.

        The paper redraws whole columns, which hardly turns a concentrated frame within its span.
        """
        laws, _, m = self.linear.shape
        cloud = np.repeat(self.mode[..., None], count, axis=-1)
        linear = for_kernel(self.linear).reshape(laws, -1)
        _gibbs(
            linear,
            for_kernel(self.quadratic),
            cloud,
            sweeps,
            np.empty((4, 2 * m)),
            source_from(rng),
        )
        return cloud

    def log_normalizer_by_laplace(self) -> Array:
        """Laplace's form at the mode, less the error that it makes on the matching vMF law."""
        k, m = self._manifold.shape
        _, curvatures, _ = self._expansion(self._manifold.chart(self.mode))
        s = np.maximum(np.linalg.eigvalsh(self._normal_pull(self.mode)), 1.0)
        first, second = np.triu_indices(m, 1)
        vmf_curvatures = (k - m) * np.log(s).sum(1) + np.log(s[:, first] + s[:, second]).sum(1)
        correction = normalizer(k, s)[0] + 0.5 * (vmf_curvatures - np.log(curvatures).sum(1))
        return self.exponent(self.mode[..., None])[:, 0] + correction

    def log_normalizer_by_qmc(self, points: int = 256) -> Array:
        """Quasi-Monte Carlo with `points` uniform frames, and as many again around the mode.

        The paper uses uniform ones alone, few of which fall where a concentrated law has its mass.
        """
        from scipy.special import logsumexp, ndtri
        from scipy.stats import qmc

        manifold, laws = self._manifold, len(self.linear)
        normals = ndtri(qmc.Sobol(manifold.k * manifold.m, seed=0).random(points))
        chart = manifold.chart(self.mode)
        _, curvatures, axes = self._expansion(chart)
        # A Gaussian that is somewhat too wide keeps the weights even.
        scales = 1.15 / np.sqrt(curvatures)
        near = clouds.transform(
            axes * scales[:, None], np.tile(normals.T[: manifold.dimension], (laws, 1, 1))
        )
        near_frames, near_volumes = cayley(manifold, near)
        far_frames = to_cloud(manifold.project(normals.reshape(points, *manifold.shape)))
        far, far_volumes = cayley_coordinates(manifold, far_frames)

        def with_far(local: Array, shared: Array) -> Array:
            return np.concatenate([local, np.repeat(shared, laws, axis=0)], axis=-1)

        whitened = clouds.transform(adjoint(axes / scales[:, None]), with_far(near, far))
        log_gaussian = -0.5 * (whitened**2).sum(1) - np.log(math.tau**0.5 * scales).sum(1)[:, None]
        log_near = log_gaussian - with_far(near_volumes, far_volumes) + log_volume(manifold)
        frames = clouds.multiply_left(chart.basis, with_far(near_frames, far_frames))
        return logsumexp(self.exponent(frames) - np.logaddexp(0, log_near), axis=1) - np.log(points)

    @cached_property
    def _manifold(self) -> Stiefel:
        return Stiefel(*self.linear.shape[1:])

    def _slope(self, point: Array) -> Array:
        bend = np.einsum("rij,rj->ri", self.quadratic, point.reshape(len(point), -1))
        return self.linear + 2 * bend.reshape(point.shape)

    def _normal_pull(self, point: Array) -> Array:
        return hermitian_part(adjoint(point) @ self._slope(point))

    def _expansion(self, chart: Chart) -> tuple[Array, Array, Array]:
        """The gradient in a chart, and the principal curvatures, made positive, with their axes."""
        shape = (len(self.linear), self._manifold.dimension, -1)
        tangents = from_cloud(chart.directions)
        directions = tangents.reshape(shape)
        bent = (tangents @ self._normal_pull(chart.anchor)[:, None]).reshape(shape)
        hessian = (bent - 2 * directions @ self.quadratic) @ adjoint(directions)
        curvatures, axes = np.linalg.eigh(hessian)
        gradient = np.einsum("rdij,rij->rd", tangents, self._slope(chart.anchor))
        return gradient, np.maximum(np.abs(curvatures), 1.0), axes


@kernel
def _gibbs(
    linear: Array, quadratic: Array, cloud: Cloud, sweeps: int, scratch: Array, source: Source
) -> None:
    laws, k, _, count = cloud.shape
    for law in range(laws):
        for n in range(count):
            for _ in range(sweeps):
                for p in range(k):
                    for q in range(p + 1, k):
                        _redraw_angle(
                            linear[law], quadratic[law], cloud[law, :, :, n], p, q, scratch, source
                        )


@inline
def _redraw_angle(
    linear: Array, quadratic: Array, frame: Array, p: int, q: int, scratch: Array, source: Source
) -> None:
    """Turning rows p and q makes them u cos θ + v sin θ, and the exponent a quadratic in these."""
    k, m = frame.shape
    u, v = scratch[0], scratch[1]
    for j in range(m):
        u[j], u[m + j], v[j], v[m + j] = frame[p, j], frame[q, j], frame[q, j], -frame[p, j]
    by_cos = by_sin = by_cos2 = by_sin2 = by_both = 0.0
    for a in range(2 * m):
        entry = p * m + a if a < m else q * m + a - m
        fixed, along, across = linear[entry], 0.0, 0.0
        for i in range(k):
            for j in range(m):
                value = quadratic[entry, i * m + j]
                if i in (p, q):
                    along += value * u[j if i == p else m + j]
                    across += value * v[j if i == p else m + j]
                else:
                    fixed += 2.0 * value * frame[i, j]
        by_cos += fixed * u[a]
        by_sin += fixed * v[a]
        by_cos2 += along * u[a]
        by_sin2 += across * v[a]
        by_both += 2.0 * across * u[a]
    cos, sin = _slice_on_circle(by_cos, by_sin, by_sin2 - by_cos2, by_both, source)
    for j in range(m):
        frame[p, j], frame[q, j] = cos * u[j] + sin * v[j], cos * u[m + j] + sin * v[m + j]


@inline
def _slice_on_circle(
    by_cos: float, by_sin: float, by_sin2: float, by_both: float, source: Source
) -> tuple[float, float]:
    """Neal's slice sampler from θ = 0: shrink a bracket until a point lies above a random level."""
    level = math.log(uniform(source))
    angle = high = math.tau * uniform(source)
    low = high - math.tau
    while high - low > 1e-15:
        cos, sin = math.cos(angle), math.sin(angle)
        if by_cos * (cos - 1.0) + sin * (by_sin + by_sin2 * sin + by_both * cos) >= level:
            return cos, sin
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * uniform(source)
    return 1.0, 0.0
