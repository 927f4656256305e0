"""Follow an object through a video, while a Grassmann filter learns what it looks like.

    python examples/track_video.py                                 on a clip that it makes
    python examples/track_video.py walk.mp4 --box 204,150,17,50    on a video, or a folder of frames

It writes boxes.csv and tracked.mp4. docs/papers.md has the method, its figures and its limits.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from netfilter import InputError

try:
    from PIL.Image import Image
    from video_tracker.reading import Clip, as_picture, read_clip
    from video_tracker.writing import BOXES, CLIP, write_track
except ModuleNotFoundError as missing:
    sys.exit(f"Error: {missing}. Install the extra for video: pip install -e '.[video]'")
from video_tracker.made_clip import made_clip
from video_tracker.patches import Array
from video_tracker.tracking import FIXED_TEMPLATE, LEARNER, BoxTracker, Settings, overlap


def follow(clip: Clip, box: Array, settings: Settings, seed: int) -> Iterator[tuple[Image, Array]]:
    """Pair each picture with the object's box in it. The start is checked at once."""
    start = list(islice(clip.pictures, 2))
    if len(start) < 2:
        raise InputError("the clip has fewer than two frames. Give a video, or a folder of images")
    tracker = BoxTracker(np.asarray(start[0].convert("L")), box, settings, seed)
    rest = chain(start[1:], clip.pictures)
    found = ((each, tracker.update(np.asarray(each.convert("L")))) for each in rest)
    return chain([(start[0], tracker.box)], found)


def run(source: Path | None, box: Array | None, out: Path | None, fixed: bool, seed: int) -> None:
    """Track a clip, write the results, and score them if the clip has true boxes."""
    if source:
        clip = read_clip(source)
    else:
        frames, truth = made_clip(seed=5)  # whose object is easy to see
        clip = Clip(map(as_picture, frames), truth=truth)
    if box is not None:
        first = box
    elif clip.truth is not None:
        first = clip.truth[0]
    else:
        raise InputError("give the object's box in the first frame, as --box LEFT,TOP,WIDTH,HEIGHT")
    out = out or next(each for n in count(1) if not (each := Path(f"results/video-{n}")).exists())

    track = follow(clip, first, FIXED_TEMPLATE if fixed else LEARNER, seed)
    boxes = write_track(out, track, clip.rate)

    print(f"Tracked {len(boxes)} frames: {out / BOXES}, {out / CLIP}")
    if clip.truth is not None:
        print(f"Mean overlap with the true boxes: {np.nanmean(overlap(boxes, clip.truth)[1:]):.3f}")


def numbers(text: str) -> Array:
    """Read numbers that commas or spaces part."""
    return np.array(text.replace(",", " ").split(), dtype=float)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("source", nargs="?", type=Path, help="a video, a folder of images, or an .npz of `frames`")
    add("--box", type=numbers, metavar="LEFT,TOP,WIDTH,HEIGHT", help="in pixels, counted from 0")
    add("--out", type=Path, help="the output folder; by default, a new one in results/")
    add("--fixed", action="store_true", help="learn nothing, and match the first frame's patch")
    add("--seed", type=int, default=0, help="the seed of the sampled boxes")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed should be 0 or more")
    try:
        run(**vars(options))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The frames that were tracked are in the output folder.")


if __name__ == "__main__":
    main()
