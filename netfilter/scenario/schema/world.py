"""The keys for the state, its motion, the sensors and a recording."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from netfilter.scenario.schema.basics import (
    Code,
    Count,
    Matrices,
    Positive,
    Section,
    Snr,
)


class State(Section):
    manifold: Literal["stiefel", "grassmann"] = "stiefel"
    """The state is a frame, or the subspace that a frame spans."""
    complex: bool = False
    """Whether its entries are complex."""
    shape: list[Count] = Field(min_length=2, max_length=2)
    """`[k, m]` with k > m: the state is a k × m matrix with orthonormal columns."""

    @model_validator(mode="after")
    def _is_tall(self) -> Self:
        if self.shape[0] <= self.shape[1]:
            raise ValueError(f"shape: a frame needs k > m, got {self.shape}")
        return self


class VmfWalk(Section):
    kind: Literal["vmf-walk"] = "vmf-walk"
    """From a uniform start, each state is drawn from vMF(κS). This is the default kind."""
    kappa: float = Field(ge=0, le=1e100)
    """κ. Larger is slower, and 0 draws each state uniformly."""
    jumps: list[Count] = []
    """Steps at which the state jumps to a uniform draw. No filter is told of them."""


class GeodesicMotion(Section):
    kind: Literal["geodesic"]
    """In each step a subspace follows a geodesic, whose velocity is disturbed between steps."""
    speed: float = Field(ge=0, le=1e3)
    """The length of the first velocity, in radians per step."""
    jitter: float = Field(default=0.05, ge=0, le=1e3)
    """The deviation of each coordinate of the disturbance, as a share of `speed`."""


class Rotation(Section):
    kind: Literal["rotation"]
    """The polar factor of X, where dX = AX dt + ν dB and a step takes unit time."""
    rate: float = 0.0
    """A has this below its diagonal and its negative above. With 0 the state does not turn."""
    diffusion: float = Field(default=0.0, ge=0, le=1e3)
    """ν."""
    start_variance: float = Field(default=0.1, ge=0, le=1e6)
    """The variance of each real coordinate of the first X around [I; 0]."""


class Gyro(Section):
    kind: Literal["gyro"]
    """The gyroscope of [an inertial log](imu.md) turns the attitude."""
    noise: Positive = 3e-4
    """The random walk of the angle, in rad/√s."""
    scale_noise: float = Field(default=7e-4, ge=0, le=1)
    """What each rad/s of turning adds to that."""
    bias: Positive = 0.02
    """The deviation of the bias at the start, in rad/s."""
    bias_walk: float = Field(default=2e-5, ge=0, le=1)
    """How the bias drifts, in rad/s for each √s."""


class CustomMotion(Section):
    kind: Literal["custom"]
    """[Your own motion](extending.md). This is the kind wherever `code` is given."""
    code: Code
    """FILE.py:NAME or MODULE:NAME."""
    parameters: dict[str, Any] = {}
    """Keywords for your function, or for building your class."""


class PointwiseSensors(Section):
    kind: Literal["pointwise"] = "pointwise"
    """Y = g(HS) + noise, with g applied to each entry. This is the default kind."""
    polynomial: list[float] = Field(default=[0.0, 1.0], min_length=1)
    """The coefficients of g, from the constant term up."""
    regressors: Literal["gaussian", "identity", "bpsk"] = "gaussian"
    """H is k × k: N(0, 1) or ±1 entries, new at each node and step, or the identity."""
    snr_db: Snr | None = None
    """The noise variance is 10^(−SNR/10). Needed unless a covariance is given, which it scales."""
    row_covariance: Matrices | None = None
    """The k × k covariance between rows of the noise; the identity if absent."""
    column_covariance: Matrices | None = None
    """The m × m covariance between columns of the noise; the identity if absent."""

    @model_validator(mode="after")
    def _has_noise(self) -> Self:
        if not (self.snr_db or self.row_covariance or self.column_covariance):
            raise ValueError("snr_db: this key is needed, unless a noise covariance is given")
        return self


class SubspaceSensors(Section):
    kind: Literal["subspace"]
    """Y = US + noise, where each node has its own unknown waveforms S, at first of unit power."""
    snr_db: Snr
    """The noise variance is 10^(−SNR/10)."""
    snapshots: Count
    """The columns of Y."""
    waveform_memory: float = Field(default=0.0, ge=-1, le=1)
    """The share of S that is left at the next step."""
    waveform_innovation: float | None = Field(default=None, ge=0, le=1e6)
    """The variance added to S at each step; if absent, what keeps its power at 1."""


class FrameSensors(Section):
    kind: Literal["geodesic", "projected"]
    """The measurement is a point: exp_S(noise) for a subspace, or polar(S + noise) for a frame."""
    snr_db: Snr
    """Each real coordinate of the noise has the variance 10^(−SNR/10)."""


class ImuSensors(Section):
    kind: Literal["imu"]
    """Each accelerometer and each magnetometer of [an inertial log](imu.md) is a node."""
    period: Positive = 0.07
    """About how many seconds of samples make one step."""
    velocity: Positive = 0.1
    """How freely the body moves about, in m/s·√s. Larger trusts the accelerometer less."""
    field_noise: Positive = 0.01
    """The magnetometer's noise and fast errors, as a share of the field, times √s."""
    disturbance: Positive = 0.015
    """How much an undisturbed field varies over seconds, as a share of it."""


class CsiSensors(Section):
    kind: Literal["csi"]
    """The packets of [a channel trace](csi.md) are snapshots. The file sets k."""
    antennas: Literal["nodes", "array"] = "nodes"
    """Each receive antenna is a node that sees the subcarriers, or together they are one array."""
    snr_db: Snr = [10.0]
    """The noise variance is 10^(−SNR/10), once a packet is scaled to unit-power waveforms."""


class CustomSensors(CustomMotion):
    kind: Literal["custom"]
    """[Your own sensor](extending.md). This is the kind wherever `code` is given."""
    snr_db: Snr | None = None
    """The noise variance is 10^(−SNR/10). Needed unless your code gives its own likelihood."""


Motion = VmfWalk | GeodesicMotion | Rotation | Gyro | CustomMotion
Sensors = (
    PointwiseSensors | SubspaceSensors | FrameSensors | ImuSensors | CsiSensors | CustomSensors
)


def with_kind(default: str) -> BeforeValidator:
    return BeforeValidator(
        lambda t: {"kind": "custom" if "code" in t else default} | t if isinstance(t, dict) else t
    )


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
