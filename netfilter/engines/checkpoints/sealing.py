"""Frozen values behind a checksum, in a file of their own or as the records of a scores file.

A record is its length, its first step and the step after its last, as 8 bytes each, and then the
sealed scores. Up to format 6 it had one step, and only its length came before it.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from netfilter.engines.checkpoints.freezing import Buffer, frozen_parts, thaw
from netfilter.errors import InputError

_DIGEST_BYTES = 4
_HEADER, _FORMER_HEADER = struct.Struct("<3Q"), struct.Struct("<Q")


class DamagedError(Exception):
    """A file of a checkpoint does not hold what was written."""

    def __init__(self, path: Path, cause: object):
        self.path, self.cause = path, cause

    def in_words(self, folder: Path) -> InputError:
        return InputError(
            f"{self.path}: is damaged ({self.cause}). Remove {folder} to start the run over"
        )


class Record(NamedTuple):
    """Where the scores of some steps lie."""

    steps: range
    path: Path
    offset: int
    size: int


def sealed(value: Any) -> list[Buffer]:
    """Freeze a value, and put it after a digest that will show any damage."""
    parts = frozen_parts(value)
    return [_digest(*parts), *parts]


def as_record(steps: range, value: Any, is_checked: bool = True) -> list[Buffer]:
    """Freeze some steps' scores. Those that will not outlive this process need no checksum."""
    parts = sealed(value) if is_checked else [bytes(_DIGEST_BYTES), *frozen_parts(value)]
    return [_HEADER.pack(sum(map(len, parts)), steps.start, steps.stop), *parts]


def read_sealed(
    path: Path,
    offset: int = 0,
    size: int = -1,
    shares_memory: bool = False,
    is_checked: bool = True,
) -> Any:
    """Thaw a file, or a part of it. With `shares_memory`, the arrays are read-only views."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            content = memoryview(file.read(size))
        digest, frozen = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if is_checked and digest != _digest(frozen):
            raise ValueError("its checksum does not match")
        return thaw(frozen, shares_memory=shares_memory)
    except (OSError, ValueError) as error:
        raise DamagedError(path, error) from None


def records_in(path: Path, length: int, is_former: bool) -> Iterator[Record]:
    """Find the records in the first `length` bytes of a file, without reading them."""
    header, offset, count = _FORMER_HEADER if is_former else _HEADER, 0, 0
    try:
        with path.open("rb", buffering=0) as file:
            while offset < length:
                file.seek(offset)
                size, *steps = header.unpack(file.read(header.size))
                if (offset := offset + header.size + size) > length:
                    raise DamagedError(path, "a record is too long")
                yield Record(range(*steps or (count, count + 1)), path, offset - size, size)
                count += 1
    except (OSError, struct.error) as error:
        raise DamagedError(path, error) from None


def _digest(*parts: Buffer) -> bytes:
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return checksum.to_bytes(_DIGEST_BYTES, "little")
