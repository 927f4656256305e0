"""The keys for a recording, and for sources that move the state."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netfilter.scenario.schema.basics import Section


class Units(Section):
    time: Literal["s", "ms", "us", "ns"] | None = None
    """If absent, as the header says, or else as the intervals suggest."""
    gyr: Literal["rad/s", "deg/s"] | None = None
    """If absent, as the header says, or else rad/s."""
    acc: Literal["m/s^2", "g"] | None = None
    """If absent, as the size of gravity suggests."""


Role = Annotated[str, Field(pattern=r"^((gyr|acc|mag)\d*|quat|time|movement)$")]
Quaternion = Annotated[list[float], Field(min_length=4, max_length=4)]


class Recording(Section):
    columns: dict[Role, str | int | list[str | int]] = {}
    """For an inertial log: [each sensor's columns](imu.md#logs), by name or number from 1."""
    rate: float | None = Field(default=None, gt=0)
    """For an inertial log: samples per second, in place of its times."""
    mountings: dict[str, Quaternion] = {}
    """By a unit's number: the quaternion (w, x, y, z) from its axes to the body's."""
    units: Units = Units()

    @model_validator(mode="after")
    def _turns_by_rotations(self) -> Self:
        if not all(map(any, self.mountings.values())):
            raise ValueError("mountings: a quaternion cannot be all zeros")
        return self


class Sources(Section):
    angles: list[Annotated[float, Field(gt=-90, lt=90)]]
    """The mean direction of each of the m sources, in degrees from the array's broadside."""
    swing: float = Field(default=0.0, ge=0)
    """How many degrees each source swings to either side."""
    period: float = Field(default=100.0, gt=0)
    """The steps that one swing takes."""
