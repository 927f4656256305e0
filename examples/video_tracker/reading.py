"""Reads a video file, a folder of images or an .npz file, a frame at a time."""

import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from netfilter import InputError

from .patches import Array

IMAGES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


@dataclass(frozen=True)
class Clip:
    """Pictures in order, with their number per second, and the true boxes (count, 4) if known."""

    pictures: Iterator[Image.Image]
    rate: Fraction = Fraction(25)
    truth: Array | None = None


def read_clip(path: Path) -> Clip:
    """Open a clip. Whatever is wrong with it raises `InputError`, here or when it is reached."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if path.is_dir():
        return _folder(path)
    return _arrays(path) if path.suffix.lower() == ".npz" else _video(path)


def _video(path: Path) -> Clip:
    try:
        container = av.open(str(path.resolve()), metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"{path} cannot be read as a video: {error.strerror}") from None
    # FFmpeg would play a text file, as a terminal shows it.
    if not container.streams.video or container.format.name == "tty":
        raise InputError(f"{path} holds no video")
    stream = container.streams.video[0]

    def pictures() -> Iterator[Image.Image]:
        count, stated = 0, stream.frames
        try:
            with container:
                for frame in container.decode(stream):
                    # A phone stores its frames as the sensor lay, with the turn that rights them.
                    picture = Image.fromarray(frame.to_ndarray(format="rgb24"))
                    yield picture.rotate(frame.rotation, expand=True)
                    count += 1
        except av.FFmpegError as error:
            raise InputError(f"{path} is damaged after {count} frames: {error.strerror}") from None
        if count < stated:
            print(f"Warning: {path} states {stated} frames, and holds {count}", file=sys.stderr)

    return Clip(pictures(), stream.guessed_rate or Clip.rate)


def _folder(path: Path) -> Clip:
    files = [each for each in path.glob("[!.]*") if each.suffix.lower() in IMAGES]
    if not files:
        raise InputError(f"{path} holds no images that end in {', '.join(sorted(IMAGES))}")
    files.sort(key=_natural_order)
    # A first pass finds a bad image before anything is tracked or written.
    size = _image(files[0]).size
    for file in files[1:]:
        if (other := _image(file).size) != size:
            raise InputError(
                f"the frames differ in size: {files[0]} is {size[0]} × {size[1]}, "
                f"and {file} is {other[0]} × {other[1]}"
            )
    return Clip(map(_image, files))


def _natural_order(file: Path) -> list[str | int]:
    """Put frame2 before frame10."""
    return [
        int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.stem.lower())
    ]


def _image(file: Path) -> Image.Image:
    try:
        with Image.open(file) as image:
            upright = ImageOps.exif_transpose(image)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{file} cannot be read as an image: {error}") from None
    # Pillow would clip levels of more than 8 bits.
    return as_picture(np.asarray(upright)) if upright.mode[0] in "IF" else upright.convert("RGB")


def _arrays(path: Path) -> Clip:
    try:
        with np.load(path) as file:
            arrays = {name: file[name] for name in ("frames", "boxes") if name in file}
    except (OSError, EOFError, TypeError, ValueError, BadZipFile, zlib.error):
        raise InputError(f"{path} cannot be read as an .npz file of numbers") from None
    frames, boxes = arrays.get("frames", np.empty(0)), arrays.get("boxes")
    if not _are_numbers(frames) or frames.ndim < 3 or frames.shape[3:] not in ((), (3,)):
        raise InputError(
            f"{path} should hold `frames`, as (count, height, width) or (count, height, width, 3)"
        )
    if boxes is not None and not (_are_numbers(boxes) and boxes.shape == (len(frames), 4)):
        raise InputError(f"{path}: `boxes` should be ({len(frames)}, 4), and is {boxes.shape}")
    return Clip(map(as_picture, frames), truth=None if boxes is None else boxes.astype(float))


def _are_numbers(array: NDArray[Any]) -> bool:
    return array.size > 0 and array.dtype.kind in "buif"


def as_picture(levels: NDArray[Any]) -> Image.Image:
    """Make a picture of grey or RGB levels. Any but bytes are stretched from black to white."""
    if levels.dtype != np.uint8:
        spread = np.ma.masked_invalid(levels.astype(float))
        spread -= spread.min()
        levels = (255 * spread / spread.max()).filled(0).round().astype(np.uint8)
    return Image.fromarray(levels).convert("RGB")
