"""Which frames a message makes, and which link carries which of them in each run."""

from typing import NamedTuple

import numpy as np

from netfilter.arrays import Array, Mask
from netfilter.compiled import scalar


class Dispatch(NamedTuple):
    """The copies of a message that leave in some run, and all that follows from their addresses."""

    of: Array
    """The transmission of each copy, shape (copies,)."""
    links: Array
    senders: Array
    """The number of each copy's sender, shape (copies,)."""
    receivers: Array
    picks: Array
    """The frame of each copy in each run, or else −1, shape (copies, runs)."""
    wanted: Array
    """The number of runs in which each copy is sent, shape (copies,)."""
    places: Array
    """The place of each transmission's sender, shape (transmissions,)."""
    on_air: Array
    """The number of runs in which each transmission is made, shape (transmissions,)."""
    speakers: Array
    """The rows that send anything, which may repeat."""
    sending: Mask | None
    """The runs in which each transmission is sent, or None if that is all."""

    @classmethod
    def of_copies(
        cls, places: Array, sending: Mask, copies: tuple[Array, ...], exists: Mask
    ) -> "Dispatch":
        """Make a frame for each mark in `sending` (transmissions, runs).

        `copies` has the first four fields. Unless it is empty, `exists` marks those whose link is
        there in this step.
        """
        of, marks = copies[0], np.ascontiguousarray(sending)
        picks, wanted = np.empty((len(of), marks.shape[1]), np.int64), np.empty(len(of), np.int64)
        on_air, speakers = np.zeros(len(places), np.int64), np.empty(marks.size, np.int64)
        written = picks, wanted, on_air, speakers
        frames, spoken, idle = _number_frames(places, marks, of, exists, *written)
        by_copy = [each[wanted > 0] if idle else each for each in (*copies, picks, wanted)]
        some = None if frames == marks.size else marks
        return cls._make([*by_copy, places, on_air, speakers[:spoken], some])


@scalar
def _number_frames(
    places: Array,
    sending: Mask,
    of: Array,
    exists: Mask,
    picks: Array,
    wanted: Array,
    on_air: Array,
    speakers: Array,
) -> tuple[int, int, int]:
    """Write those fields of a `Dispatch`.

    Returns the number of frames, that of speakers, and that of copies which leave in no run.
    """
    (transmissions, runs), frames, spoken, idle, copy = sending.shape, 0, 0, 0, 0
    for transmission in range(transmissions):
        marks, first = sending[transmission], frames
        for run in range(runs):
            speakers[spoken + frames - first] = runs * places[transmission] + run
            frames += marks[run]
        while copy < len(of) and of[copy] == transmission:
            frame = first
            for run in range(runs):
                picks[copy, run] = frame if marks[run] else -1
                frame += marks[run]
            wanted[copy] = frames - first if not len(exists) or exists[copy] else 0
            on_air[transmission] = max(on_air[transmission], wanted[copy])
            idle, copy = idle + (wanted[copy] == 0), copy + 1
        spoken += on_air[transmission]
    return frames, spoken, idle
