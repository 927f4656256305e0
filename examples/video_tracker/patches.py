"""What a box holds, as a unit vector that depends little on the lighting."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]
Frame = NDArray[np.uint8]
"""Grey levels, shape (height, width)."""

CELLS = 400


class Patches:
    """Cuts patches of about 400 cells, in the proportions of a first box's width and height.

    A patch is `margin` times as wide as its box, so that it holds the object's outline. Brightness
    and contrast are evened out over `blur` cells, and cells count less beyond `focus` half-widths.
    """

    def __init__(self, size: Array, margin: float, blur: float, focus: float):
        counts = np.clip(np.round(size * np.sqrt(CELLS / size.prod())), 4, CELLS / 4).astype(int)
        self._edges = [
            margin * np.linspace(-side, side, n + 1) / 2
            for side, n in zip(size, counts, strict=True)
        ]
        self._blurs = [ndimage.gaussian_filter1d(np.eye(n), blur, axis=0) for n in counts]
        across, down = (np.exp(-0.5 * (np.linspace(-1, 1, n) / focus) ** 2) for n in counts)
        self._weights = np.outer(down, across)

    def cut(self, frame: Frame, poses: Array) -> Array:
        """Give the patches (count, cells) at poses (count, 3): a centre's x, y and a log scale."""
        xs, ys = (poses[:, [i]] + np.exp(poses[:, [2]]) * self._edges[i] for i in (0, 1))
        cells = cell_means(frame, xs, ys)
        detail = cells - self._blurred(cells)
        power = self._blurred(detail**2)
        # The floors keep the noise of flat parts from being blown up.
        floor = 0.1 * power.mean(axis=(1, 2), keepdims=True) + 1e-3
        patches = (self._weights * detail / np.sqrt(power + floor)).reshape(len(poses), -1)
        return patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1e-3)

    def _blurred(self, cells: Array) -> Array:
        return self._blurs[1] @ cells @ self._blurs[0].T


def cell_means(frame: Frame, xs: Array, ys: Array) -> Array:
    """Average a frame between the edges xs (count, columns + 1) and ys (count, rows + 1).

    The means (count, rows, columns) come from an integral image. Beyond the frame, its rim repeats.
    """
    columns, rows = (np.arange(int(edges.min()) - 2, int(edges.max()) + 1) for edges in (xs, ys))
    near = frame[np.ix_(rows.clip(0, len(frame) - 1), columns.clip(0, frame.shape[1] - 1))]
    integral = near.cumsum(axis=0, dtype=float).cumsum(axis=1)
    corners = np.broadcast_arrays(ys[:, :, None] - rows[1], xs[:, None, :] - columns[1])
    sums = ndimage.map_coordinates(integral, corners, order=1)
    return np.diff(np.diff(sums, axis=1), axis=2) / (np.diff(ys)[:, :, None] * np.diff(xs)[:, None])
