"""The video example's learner beside a fixed template, by their mean overlap with the true boxes.

python benchmarks/video.py [crossing.npz]     on fresh made clips, and on that sequence
python benchmarks/video.py --tune             chooses each one's settings, on other made clips
"""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from video_tracker.made_clip import made_clip
from video_tracker.tracking import FIXED_TEMPLATE, LEARNER, BoxTracker, Settings, overlap

Clip = tuple[np.ndarray, np.ndarray]
"""Grey frames (count, height, width), and their true boxes (count, 4)."""

# Each takes levels f, the time t and the place x, y, all of which run from 0 to 1.
LIGHTS = {
    "gain and offset": lambda f, t, x, y: f * (1 - 0.7 * t) + 0.2 * t,
    "gamma": lambda f, t, x, y: f**2.5 ** np.sin(2 * np.pi * t),
    "turning gradient": lambda f, t, x, y: (
        f * (1 + 1.2 * np.sin(np.pi * t) * ((x - 0.5) * np.cos(6 * t) + (y - 0.5) * np.sin(6 * t)))
    ),
    "moving shadows": lambda f, t, x, y: (
        f * (1 - 0.6 * special.expit(20 * np.sin(2 * np.pi * (2 * x + y / 2 - 2 * t))))
    ),
}


def relit(clip: Clip, light: str, seed: int) -> Clip:
    """Change the lighting, and add a camera's noise, so that dimming loses detail."""
    frames, boxes = clip
    t, y, x = np.ix_(*(np.linspace(0, 1, size) for size in frames.shape))
    levels = 255 * LIGHTS[light](frames / 255, t, x, y)
    levels += np.random.default_rng(seed).normal(0, 2, frames.shape)
    return levels.clip(0, 255).round().astype(np.uint8), boxes


def occluded(clip: Clip) -> Clip:
    """Pass a dark post in front, which is half as wide as the object and meets it halfway."""
    frames, boxes = clip
    half = len(frames) // 2
    left, _, width, _ = boxes[half]
    t, _, x = np.ix_(*map(np.arange, frames.shape))
    return np.where(abs(x - left - width / 2 - 2 * (t - half)) < width / 4, 60, frames), boxes


MADE: dict[str, Callable[[int], Clip]] = {
    "steady": partial(made_clip, renewals=0),
    "pattern renewed once": partial(made_clip, renewals=1),
    "pattern renewed twice": partial(made_clip, renewals=2),
    "every third frame": lambda seed: tuple(each[::3] for each in made_clip(seed, 0)),
    "a post passes": lambda seed: occluded(made_clip(seed, 0)),
} | {light: lambda seed, light=light: relit(made_clip(seed, 0), light, seed) for light in LIGHTS}

SHARED_CHOICES = {
    "blur": (1.0, 1.5, 3.0),
    "stride": (0.1, 0.15, 0.25),
    "margin": (1.0, 1.2, 1.4),
    "focus": (0.6, 1.0, 2.0),
    "zoom": (0.01, 0.02, 0.04),
    "stiffness": (0.001, 0.003, 0.01),
    "inertia": (0.5, 0.7, 0.85),
    "doubt": (0.0, 0.5, 0.7, 0.8),
}
LEARNERS_CHOICES = {"learning": (0.5, 0.75, 1.0), "rank": (1, 3, 6), "kappa": (30, 150, 750)}
TRACKERS = LEARNER, FIXED_TEMPLATE, replace(LEARNER, learning=0)
"""The last tells what is due to learning, and what to the other settings."""


def score(clip: Clip, settings: Settings, seed: int) -> float:
    """Give the mean overlap over all frames but the first, whose box the tracker is told."""
    frames, boxes = clip
    tracker = BoxTracker(frames[0], boxes[0], settings, seed)
    return overlap(np.array([tracker.update(frame) for frame in frames[1:]]), boxes[1:]).mean()


def tune(settings: Settings, choices: dict[str, tuple[float, ...]]) -> Settings:
    """Try one setting at a time on three clips of each kind, and keep what gains over 0.002."""
    clips = [make(100 + seed) for seed, make in enumerate(3 * list(MADE.values()))]

    def mean_score(tried: Settings) -> float:
        return np.mean([score(clip, tried, seed) for seed, clip in enumerate(clips)])

    best = mean_score(settings)
    for name, values in choices.items():
        for value in [each for each in values if each != getattr(settings, name)]:
            found = mean_score(tried := replace(settings, **{name: value}))
            print(f"{name} = {value}: {found:.3f} against {best:.3f}", flush=True)
            if found > best + 0.002:
                settings, best = tried, found
    return settings


def compare(name: str, make: Callable[[int], Clip], seeds: Iterable[int]) -> None:
    """Print a row: each tracker's mean and worst, then the learner's lead over the fixed template.

    The lead is paired, and has a 95% interval.
    """
    clips = ((seed, make(seed)) for seed in seeds)
    scores = np.array([[score(clip, each, seed) for each in TRACKERS] for seed, clip in clips])
    gaps = scores[:, 0] - scores[:, 1]
    interval = stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps)
    means = " | ".join(f"{each.mean():.3f} ({each.min():.2f})" for each in scores.T)
    wins = f"{np.sum(gaps > 0)} of {len(gaps)}"
    print(f"| {name} | {means} | {gaps.mean():+.3f} ± {interval:.3f} | {wins} |", flush=True)


def measure(sequence: Path | None) -> None:
    print("| Clip | Learner | Fixed template | Learning off | Lead | Ahead in |")
    if sequence:
        with np.load(sequence) as arrays:
            clip = arrays["frames"], arrays["boxes"].astype(float)
        compare(sequence.stem, lambda _: clip, range(1000, 1010))
        for light in LIGHTS:
            compare(f"{sequence.stem}, {light}", partial(relit, clip, light), range(1000, 1010))
    for number, (kind, make) in enumerate(MADE.items()):
        compare(f"made, {kind}", make, 2000 + 100 * number + np.arange(12))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", nargs="?", type=Path)
    parser.add_argument("--tune", action="store_true")
    arguments = parser.parse_args()
    if arguments.tune:
        print(tune(FIXED_TEMPLATE, SHARED_CHOICES))
        print(tune(LEARNER, SHARED_CHOICES | LEARNERS_CHOICES))
    else:
        measure(arguments.sequence)
