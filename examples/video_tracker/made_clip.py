"""A made clip with known boxes: a swaying, patterned object wanders through a cluttered scene."""

import numpy as np
from scipy import ndimage

from .patches import Array, Frame

HEIGHT, WIDTH = 180, 240
TEXELS = 64


def made_clip(seed: int = 0, renewals: int = 2, length: int = 120) -> tuple[Frame, Array]:
    """Give grey frames (length, 180, 240), and the object's left, top, width and height in each.

    The seed sets the scene, and the object's size, contrast and path. In the course of the clip,
    its pattern fades into an unrelated one `renewals` times.
    """
    rng = np.random.default_rng(seed)
    scene = 120 + 22 * _blotches(rng, (HEIGHT, WIDTH), 10)
    scene += rng.uniform(4, 14) * _blotches(rng, (HEIGHT, WIDTH), 2)
    brightness, contrast, sway, tilt = rng.uniform([50, 10, 0, -0.2], [190, 35, 0.3, 0.2])
    boxes = _path(rng, length)
    patterns = [_blotches(rng, (TEXELS, TEXELS), 5) for _ in range(renewals + 2)]
    rows, columns = np.mgrid[:HEIGHT, :WIDTH] + 0.5
    frames = []
    for step, (left, top, width, height) in enumerate(boxes):
        done, share = divmod(renewals * step / length, 1)
        old, new = patterns[int(done) :][:2]
        pattern = np.cos(share * np.pi / 2) * old + np.sin(share * np.pi / 2) * new
        # The object's own coordinates run from −1 to 1 across its box.
        x, y = 2 * (columns - left) / width - 1, 2 * (rows - top) / height - 1
        x += sway * np.sin(0.4 * step) * np.sin(np.pi * y) + tilt * np.sin(0.05 * step) * y
        texels = (np.array([y, x]) + 1) * (TEXELS - 1) / 2
        skin = brightness + contrast * pattern
        seen = ndimage.map_coordinates(skin, texels, order=1, mode="nearest")
        cover = np.clip((1 - np.hypot(x, y)) * min(width, height) / 2 + 0.5, 0, 1)
        frames.append(scene + cover * (seen - scene) + rng.normal(0, 4, scene.shape))
    return np.clip(frames, 0, 255).round().astype(np.uint8), boxes


def _blotches(rng: np.random.Generator, shape: tuple[int, int], grain: float) -> Array:
    """Draw sharp-edged blotches with a deviation of 1, from noise blurred by `grain` pixels."""
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), grain)
    blotches = np.tanh(3 * smooth / smooth.std())
    return (blotches - blotches.mean()) / blotches.std()


def _path(rng: np.random.Generator, length: int) -> Array:
    """Draw boxes (length, 4) that wander, tremble, and grow or shrink by up to a half."""
    steps = np.arange(length)[:, None]
    rates, phases = 0.01 * 7 ** rng.random(2), rng.uniform(0, 2 * np.pi, 2)
    centres = [WIDTH / 2, HEIGHT / 2] + np.sin(rates * steps + phases) * [75, 40]
    centres += rng.normal(0, 0.5, (length, 2))
    sizes = rng.uniform([14, 24], [44, 56]) * 1.5 ** (rng.uniform(-1, 1) * steps / length)
    return np.hstack([centres - sizes / 2, sizes])
