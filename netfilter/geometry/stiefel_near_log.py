"""The Stiefel logarithm at [I; 0] without factorizations, for many points at a time.

The rotations that begin with a point's columns [Y₁; Y₂] are (I + K)/(I − K), for

    K = [[K₀ + WᴴΓW, −Wᴴ(I + Γ)], [(I − Γ)W, Γ]],   W = Y₂(I + Y₁)⁻¹,   Γ skew-Hermitian.

Their logarithm is 2 artanh K = 2K ∫₀¹ (I + t²KᴴK)⁻¹ dt, and Γ moves until the lower right block of
that vanishes.
"""

import math
from functools import cache

import numpy as np

from netfilter.arrays import Array, Cloud, Mask, from_cloud, identity, to_cloud
from netfilter.geometry.clouds import adjoints, invert, product, real_inner

_WIDEST = 12.0
"""Of tan² of half the largest angle. Towards a half turn, the integral takes ever more nodes."""
_ITERATIONS = 24
_ENTRIES_AT_ONCE = 2**13


def near_logarithms(points: Array, tolerance: float) -> tuple[Array, Mask]:
    """Velocities for points (count, k, m), and which of them were found."""
    count, k, m = points.shape
    tangents, found = np.zeros_like(points), np.zeros(count, np.bool_)
    # Points that are about as far take about as many nodes and iterations.
    order = np.argsort(np.einsum("nii->n", points[:, :m]).real)
    with np.errstate(all="ignore"):
        for rows in np.array_split(order, count * k * k // max(_ENTRIES_AT_ONCE, 32 * k * k) + 1):
            tangents[rows], found[rows] = _solve(to_cloud(points[rows]), tolerance)
    return tangents, found


def _solve(points: Cloud, tolerance: float) -> tuple[Array, Mask]:
    _, k, m, count = points.shape
    inverse, _ = invert(identity(m)[..., None] + points[:, :m])
    across, turn = product(points[:, m:], inverse), adjoints(inverse) - inverse
    free = last_step = last_aim = np.zeros((1, k - m, k - m, count), points.dtype)
    tangents, found = np.zeros((count, k, m), points.dtype), np.zeros(count, np.bool_)
    active = np.arange(count)
    for iteration in range(_ITERATIONS if count else 0):
        generator, turned = np.empty((1, k, k, len(active)), points.dtype), product(free, across)
        generator[:, :m, :m] = turn + product(adjoints(across), turned)
        generator[:, m:, :m], generator[:, m:, m:] = across - turned, free
        generator[:, :m, m:] = -adjoints(generator[:, m:, :m])
        integral, is_near = _integral(-product(generator, generator))
        logarithm = product(generator, integral)
        excess = logarithm[:, m:, m:]
        is_done = is_near & (4 * real_inner(excess, excess)[0] <= tolerance**2)
        tangents[active[is_done]] = 2 * from_cloud(logarithm[:, :, :m])[0, is_done]
        found[active[is_done]] = True
        # A change δ of Γ changes the block by about PδP, where P is that block of the integral.
        stretch, _ = invert(integral[:, m:, m:])
        step = product(stretch, product((adjoints(excess) - excess) / 2, stretch))
        # Anderson's mixing with the last iterate, which halves the iterations for far points.
        change, aim = step - last_step, free + step
        share = real_inner(step, change) / (real_inner(change, change) + 1e-300) * (iteration > 0)
        free, last_step, last_aim = aim - np.clip(share, -2, 0.5) * (aim - last_aim), step, aim
        if not (going := is_near & ~is_done).all():
            active, across, turn, free, last_step, last_aim = (
                a.compress(going, -1) for a in (active, across, turn, free, last_step, last_aim)
            )
        if not len(active):
            break
    return tangents, found


def _integral(squares: Cloud) -> tuple[Cloud, Mask]:
    """∫₀¹ (I + t²X)⁻¹ dt, and for which X that is exact to rounding."""
    # The eigenvalues of a real X come in pairs.
    bounds = np.sqrt(real_inner(squares, squares)[0] / (1 if np.iscomplexobj(squares) else 2))
    is_near = bounds <= _WIDEST
    widest = bounds.max(where=is_near, initial=1e-30)
    nodes, weights = _rule(math.ceil(8 / math.asinh(widest**-0.5)))
    inverses, _ = invert(identity(squares.shape[1])[..., None] + nodes**2 * squares)
    return np.einsum("t,tijn->ijn", weights, inverses)[None], is_near


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Half of Gauss and Legendre's, whose error is about exp(−4 · count · arsinh(1/√x))."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * count)
    return nodes[count:, None, None, None], weights[count:]
