"""The centralized bootstrap filter of `five-node` in JAX, with jit, vmap and scan.

Its walk is a Gaussian turn, which is cheaper than an exact draw. It computes in single precision
unless JAX_ENABLE_X64 is set.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from task import COUNT, KAPPA, VARIANCES, polar, serve

DEVIATIONS = (4 * KAPPA * np.array([1, 1, 2])) ** -0.5


def columns(w: jax.Array, x: jax.Array, y: jax.Array, z: jax.Array) -> jax.Array:
    """The frames (3, 2, particles) of unit quaternions."""
    rows = [
        [0.5 - y * y - z * z, x * y - w * z],
        [x * y + w * z, 0.5 - x * x - z * z],
        [x * z - w * y, y * z + w * x],
    ]
    return 2 * jnp.array(rows)


def step(quaternions: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    (w, x, y, z), (key, observations, regressors) = quaternions, inputs
    walk_key, resampling_key = jax.random.split(key)
    a, b, c = DEVIATIONS[:, None] * jax.random.normal(walk_key, (3, COUNT))
    turned = [w - x * a - y * b - z * c, x + w * a + y * c - z * b]
    turned = jnp.array([*turned, y + w * b + z * a - x * c, z + w * c + x * b - y * a])
    turned /= jnp.linalg.norm(turned, axis=0)
    frames = columns(*turned)
    linear = jnp.einsum("sil,ljn->sijn", regressors, frames)
    residuals = observations[..., None] - 0.5 * linear * (1 + linear)
    weights = jax.nn.softmax(-0.5 * jnp.einsum("sijn,s->n", residuals**2, 1 / VARIANCES))
    # Counting where each particle's stretch ends is quicker here than a binary search.
    ends = jnp.ceil(COUNT * jnp.cumsum(weights[:-1]) - jax.random.uniform(resampling_key))
    parents = jnp.cumsum(jnp.zeros(COUNT, jnp.int32).at[ends.astype(jnp.int32)].add(1, mode="drop"))
    return turned[:, parents], frames @ weights


@jax.jit
@jax.vmap
def means(key: jax.Array, observations: jax.Array, regressors: jax.Array) -> jax.Array:
    keys = jax.random.split(key, len(observations) + 1)
    start = jax.random.normal(keys[0], (4, COUNT))
    return jax.lax.scan(step, start, (keys[1:], observations, regressors))[1]


def track_all(observations: NDArray, regressors: NDArray) -> NDArray:
    keys = jax.random.split(jax.random.key(0), len(observations))
    return polar(np.asarray(means(keys, observations, regressors), dtype=float))


if __name__ == "__main__":
    serve(track_all, compiles_for_each_shape=True)
