"""Follows a box through frames, while a Grassmann filter learns what the object looks like.

This is the application in section 1 of Rentmeesters, Absil, Van Dooren, Gallivan and Srivastava,
"An efficient particle filtering technique on the Grassmann manifold".
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import netfilter

from .patches import Array, Frame, Patches

ROUNDS = ((240, [1, 1, 0.3]), (100, [0.25, 0.25, 0.6]), (60, [0.08, 0.08, 0.4]))
"""The boxes that each round samples around the best so far, and the share of their full spread."""
BATCH = 3
"""The patches that make one step of the filter."""
SMALLEST = 4
"""The fewest pixels along a box's side."""


@dataclass(frozen=True)
class Settings:
    """How to track. `python benchmarks/video.py --tune` chose these, on made clips."""

    margin: float = 1.2  # these three are those of `Patches`
    blur: float = 1.5
    focus: float = 1.0
    stride: float = 0.15  # the spread of the sampled centres, as a share of the box's size
    zoom: float = 0.02  # the spread of their log scales
    stiffness: float = 0.003  # what a box loses of its match by straying one spread
    inertia: float = 0.7  # the share of the velocity that is kept from frame to frame
    doubt: float = 0.7  # below this share of the usual match, the object is taken to be hidden
    learning: float = 0.75  # the subspace's share of the match; the first patch has the rest
    rank: int = 3  # the subspace's dimension
    kappa: float = 150  # the concentration of its walk: larger remembers longer


LEARNER = Settings()
FIXED_TEMPLATE = Settings(learning=0, focus=2.0, stiffness=0.01, inertia=0.5, doubt=0.0)


class Appearance:
    """The object's first patch, and the subspace that its later patches lie near."""

    def __init__(self, first: Array, settings: Settings):
        self._first, self._learning = first, settings.learning
        self._basis = first[:, None]
        self._batch = [first]
        # The subspace has over a thousand dimensions, which is too many for particles.
        self._filter = netfilter.Tracker(
            (len(first), settings.rank),
            manifold="grassmann",
            filter="bingham",
            kappa=settings.kappa,
            snr_db=0,
        )

    def match(self, patches: Array) -> Array:
        """Blend the cosines of each patch's angles to the subspace and to the first patch.

        The subspace alone would drift, since it also learns the errors of the boxes.
        """
        learnt = np.linalg.norm(patches @ self._basis, axis=1)
        return self._learning * learnt + (1 - self._learning) * patches @ self._first

    def learn(self, patch: Array) -> None:
        """Take a patch of the object as a noisy snapshot of the subspace."""
        self._batch.append(patch)
        if len(self._batch) == BATCH:
            self._basis = self._filter.update(np.transpose(self._batch))
            self._batch = []


class BoxTracker:
    """Follows the object in a first frame's box: its left, top, width and height, in pixels."""

    def __init__(self, frame: Frame, box: ArrayLike, settings: Settings = LEARNER, seed: int = 0):
        corner, self._size = _checked(box, frame).reshape(2, 2)
        self._settings, self._rng = settings, np.random.default_rng(seed)
        self._pose = np.append(corner + self._size / 2, 0)  # the centre, and the log of the scale
        self._velocity, self._usual = np.zeros(3), 0.0
        self._shape, extent = frame.shape, frame.shape[::-1]
        self._lowest = [0, 0, np.log(SMALLEST / self._size.min())]
        self._highest = [*extent, np.log(2 * (extent / self._size).max())]
        self._patches = Patches(self._size, settings.margin, settings.blur, settings.focus)
        self._appearance = Appearance(self._patches.cut(frame, self._pose[None])[0], settings)

    @property
    def box(self) -> Array:
        """The object's left, top, width and height in the last frame."""
        size = self._size * np.exp(self._pose[2])
        return np.append(self._pose[:2] - size / 2, size)

    def update(self, frame: Frame) -> Array:
        """Find the object in the next frame, learn from it, and return its box."""
        if frame.shape != self._shape:
            raise netfilter.InputError(
                f"the frames' height and width change from {self._shape} to {frame.shape}"
            )
        expected = self._pose + self._velocity
        pose, patch, match = self._search(frame, expected)
        if match <= self._settings.doubt * self._usual:
            pose = expected  # coast, so as not to follow or learn whatever hides the object
        elif self._settings.learning:
            self._appearance.learn(patch)
        self._usual += (0.1 if self._usual else 1) * (match - self._usual)
        pose = pose.clip(self._lowest, self._highest)
        self._velocity[:2] += (1 - self._settings.inertia) * (pose - expected)[:2]
        self._pose = pose
        return self.box

    def _search(self, frame: Frame, expected: Array) -> tuple[Array, Array, float]:
        """Give the best pose near the expected one, with its patch and its match."""
        stride = self._settings.stride * np.sqrt(self.box[2:].prod())
        spread, pose = np.array([stride, stride, self._settings.zoom]), expected
        for count, share in ROUNDS:
            poses = pose + spread * share * self._rng.normal(size=(count, 3))
            poses[0] = pose
            patches = self._patches.cut(frame, poses)
            matches = self._appearance.match(patches)
            straying = np.sum(((poses - expected) / spread) ** 2, axis=1)
            best = np.argmax(matches - self._settings.stiffness * straying)
            pose = poses[best]
        return pose, patches[best], matches[best]


def _checked(box: ArrayLike, frame: Frame) -> Array:
    """Refuse a box that is too small to track, or that lies mostly outside the frame."""
    box = np.asarray(box, dtype=float)
    if box.shape != (4,) or not np.isfinite(box).all() or box[2:].min() < SMALLEST:
        raise netfilter.InputError(
            f"the box should be left, top, width and height, with sides of at least {SMALLEST} "
            f"pixels, got {box.tolist()}"
        )
    height, width = frame.shape
    inside = np.minimum(box[:2] + box[2:], [width, height]) - np.maximum(box[:2], 0)
    if inside.clip(0).prod() < box[2:].prod() / 2:
        raise netfilter.InputError(
            f"the box {box.tolist()} lies mostly outside the frame, which is {width} pixels wide "
            f"and {height} high. Give its left, top, width and height, counted from the top left"
        )
    return box


def overlap(boxes: Array, others: Array) -> Array:
    """Divide the intersection of each pair of boxes (count, 4) by its union."""
    starts = np.maximum(boxes[:, :2], others[:, :2])
    ends = np.minimum(boxes[:, :2] + boxes[:, 2:], others[:, :2] + others[:, 2:])
    shared = (ends - starts).clip(0).prod(axis=1)
    return shared / (boxes[:, 2:].prod(axis=1) + others[:, 2:].prod(axis=1) - shared)
