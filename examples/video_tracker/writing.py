"""Writes the boxes and the annotated clip as they come, so that an interruption loses neither."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageDraw

from netfilter import InputError

from .patches import Array

BOXES, CLIP = "boxes.csv", "tracked.mp4"


def write_track(folder: Path, track: Iterable[tuple[Image.Image, Array]], rate: Fraction) -> Array:
    """Write each picture with its box, and return the boxes (count, 4). Nothing is overwritten."""
    for name in (BOXES, CLIP):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Choose another folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    boxes: list[Array] = []
    with (
        (folder / BOXES).open("x", buffering=1) as table,
        av.open(str(folder.resolve() / CLIP), "w") as video,
    ):
        stream = video.add_stream("h264", rate)
        print("frame,left,top,width,height", file=table)
        try:
            for number, (picture, box) in enumerate(track):
                print(number, *box.round(2), sep=",", file=table)
                boxes.append(box)
                drawn = _annotated(picture, box)
                if number == 0:
                    stream.width, stream.height = drawn.size
                video.mux(stream.encode(av.VideoFrame.from_ndarray(np.asarray(drawn))))
        except InputError as error:
            raise InputError(f"{error}. The first {len(boxes)} frames are in {folder}") from None
        finally:
            video.mux(stream.encode(None))
    return np.array(boxes)


def _annotated(picture: Image.Image, box: Array) -> Image.Image:
    """Draw the box on a copy, whose sides are made even as H.264 needs."""
    width, height = picture.size
    copy = picture.crop((0, 0, width + width % 2, height + height % 2))
    corners = [*box[:2].round(), *(box[:2] + box[2:] - 1).round()]
    ImageDraw.Draw(copy).rectangle(corners, outline="yellow", width=max(2, height // 240))
    return copy
