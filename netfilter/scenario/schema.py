"""The keys of a scenario. Each is declared once, with its limits and its line in the docs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator, model_validator

FORMAT_VERSION = 1


def _listed(item: Any, depth: int) -> BeforeValidator:
    """Accept one item, itself `depth` lists deep, in place of a list of them."""

    def wrap(value: Any) -> Any:
        inner = value
        for _ in range(depth):
            inner = inner[0] if isinstance(inner, list) and inner else None
        return value if isinstance(inner, list) else [value]

    return BeforeValidator(wrap, json_schema_input_type=item | list[item])


def is_code(value: object) -> bool:
    """Whether a value names a user's code, as FILE.py:NAME or MODULE:NAME."""
    return isinstance(value, str) and ":" in value


def _or_code(choices: Any) -> WrapValidator:
    return WrapValidator(
        lambda value, check: value if is_code(value) else check(value),
        json_schema_input_type=choices | Code,
    )


Code = Annotated[str, Field(pattern=r"^.+:[^:]+$")]
Positive = Annotated[float, Field(gt=0, le=1e3)]
Count = Annotated[int, Field(ge=1)]
NodeName = Annotated[
    str,
    BeforeValidator(lambda n: str(n) if type(n) is int else n, json_schema_input_type=str | int),
]
Matrices = Annotated[list[list[list[float]]], _listed(list[list[float]], 2), Field(min_length=1)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Snr = Annotated[list[Decibels], _listed(float, 0), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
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


def _with_kind(default: str) -> BeforeValidator:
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


Pair = Annotated[list[NodeName], Field(min_length=2, max_length=2)]
Share = Annotated[float, Field(ge=0, le=1)]
Whole = Annotated[int, Field(ge=0)]


class Link(Section):
    source: NodeName
    """The sender."""
    target: NodeName
    """The receiver. Unless `edges` or `links` gives a way back, the link is one-way."""
    loss: Share | None = None
    """In place of `network.loss`."""
    delay: Whole | None = None
    """In place of `network.delay`."""
    budget: Whole | None = None
    """In place of `network.budget`."""


class Graph(Section):
    nodes: list[NodeName] = []
    """Node names. Those that `edges` mentions may be left out."""
    edges: list[Pair] = []
    """Pairs of node names."""
    positions: list[Annotated[list[float], Field(min_length=2, max_length=3)]] | None = None
    """Two or three coordinates for each of `nodes`."""
    links: list[Link] = []
    snr_db: dict[str, Decibels] = {}
    """By node name, in place of `sensors.snr_db`."""

    @model_validator(mode="after")
    def _places_every_node(self) -> Self:
        if self.positions is not None and len(self.positions) != len(self.nodes):
            raise ValueError(f"positions: has {len(self.positions)} for {len(self.nodes)} nodes")
        if len({len(position) for position in self.positions or []}) > 1:
            raise ValueError("positions: some have two coordinates and some have three")
        if len(set(self.nodes)) < len(self.nodes):
            raise ValueError("nodes: a name appears twice")
        return self


class Outage(Section):
    start: Count = 1
    """Its first step."""
    end: Count | None = None
    """Its last step; if absent, it lasts to the end."""
    nodes: list[NodeName] = []
    """Nodes that are dead. They forget everything, and rejoin from the prior."""
    links: list[Pair] = []
    """Pairs of nodes whose link is cut, both ways."""
    partition: list[NodeName] = []
    """Nodes that are cut off from the rest, but not from each other."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.nodes or self.links or self.partition):
            raise ValueError("nodes: an outage needs nodes, links or a partition")
        if self.end is not None and self.end < self.start:
            raise ValueError(f"end: {self.end} comes before the start, {self.start}")
        return self


class Energy(Section):
    transmit: float = Field(default=1.67, ge=0)
    """Microjoules to send a byte."""
    receive: float = Field(default=1.8, ge=0)
    """Microjoules to receive a byte."""
    overhead: Whole = 17
    """The bytes that the radio adds to each message."""


READING_KEYS = ("radius", "format", "directed", "attributes")
"""The keys of a network that say how to read its topology."""


class Network(Section):
    topology: str | Graph
    """A built-in name, a file, or the graph itself. `complete` links all of a log's nodes."""
    radius: float | None = Field(default=None, gt=0)
    """Link the nodes whose positions are at most this far apart."""
    format: Literal["edges", "positions", "matrix"] | None = None
    """What a table holds, where it could be read in more than one way."""
    directed: bool | None = None
    """Whether each edge is a one-way link; if absent, as the file says, and a list is two-way."""
    attributes: bool = True
    """Whether attributes of nodes and edges set SNR, loss, delay and budget."""
    loss: Share = 0.0
    """The share of messages that a link drops; independently for each copy, unless in bursts."""
    burst: float | None = Field(default=None, ge=1)
    """Makes losses come in spells of this many steps on average."""
    delay: int = Field(default=0, ge=0, le=10**9)
    """The steps that a message takes over a link."""
    max_age: Whole | None = None
    """A message that is more steps late is discarded; if absent, none is."""
    budget: Whole | None = None
    """The bytes that a link can carry in a step, each way."""
    outages: list[Outage] = []
    energy: Energy = Energy()


_Protocols = Literal["isolated", "centralized", "rndex", "atc", "consensus", "likelihood-consensus"]
_Summaries = Literal["vmf", "tangent-gaussian", "gaussian", "mean", "bingham"] | None


class Algorithm(Section):
    protocol: Annotated[_Protocols, _or_code(_Protocols)]
    """Who says what to whom, or FILE.py:NAME for [your own](extending.md)."""
    filter: Literal[
        "bootstrap",
        "guided",
        "fisher-bingham",
        "rao-blackwell",
        "svd",
        "geodesic",
        "geodesic-retraction",
        "euclid-pf",
        "ekf",
        "stiefel-ekf",
        "inertial",
        "bingham",
        "past",
    ] = "bootstrap"
    """How a node absorbs measurements."""
    summary: Annotated[_Summaries, _or_code(_Summaries)] = None
    """The belief on the wire, or FILE.py:NAME. Without diffusion it is refitted at each step."""
    particles: Count = 200
    """Particles in each particle filter."""
    mean: Literal["orthographic", "karcher", "thin-qr"] | None = None
    """How particles give an estimate; `orthographic` if absent."""
    weights: Literal["uniform", "metropolis"] | None = None
    """The combination weights; if absent, `uniform` for `atc` and `metropolis` for consensus."""
    rounds: Count | None = None
    """The rounds of consensus in a step, or the most that your own protocol takes; 8 if absent."""
    combine: Literal["geometric", "robust"] | None = None
    """For `atc` and `consensus`; by default `robust` for guided tangent Gaussians."""
    share_measurements: bool | None = None
    """For `rndex`, `atc` and `consensus`: false diffuses summaries alone."""
    trigger: float | None = Field(default=None, ge=0)
    """For `atc` and `consensus`: send only when the estimate has moved this many deviations."""
    summary_bits: int | None = Field(default=None, ge=2, le=32)
    """Send each number of a summary in this many bits, and a tangent Gaussian in the fewest."""
    measurement_bits: int | None = Field(default=None, ge=2, le=32)
    """Send each number of a measurement in this many bits."""
    centre: NodeName | None = None
    """For `centralized`: the fusion node; if absent, the one with the fewest hops to the rest."""
    patience: Whole | None = None
    """For `centralized`: nodes also filter alone, and use that after so many silent steps."""
    walk_variance: float | None = Field(default=None, gt=0, le=1e6)
    """Needed by `euclid-pf` and `ekf`: the variance of the step that they assume for each entry."""
    proposal: Literal["laplace", "gibbs-laplace", "gibbs-qmc"] | None = None
    """For `fisher-bingham`: its Laplace form, the default, or Gibbs draws with a normalizer."""
    window: Count | None = None
    """The steps that `svd` pools (1 if absent), or that `past` forgets over (32)."""
    published_cost: str | None = None
    """A paper's figure for the reals per node and step, which the report shows beside ours."""


Measure = Literal["distance", "data_distance", "error_per_dimension", "own_variance", "next_energy"]


class Output(Section):
    keep: Literal["everything", "aggregates"] = "everything"
    """`aggregates` leaves each node's estimates and errors out of the results, for large runs."""
    measures: list[Measure] = []
    """[Further measures](results.md#further-measures) to record."""
    diagnostics: bool = True
    """Whether to record [consistency and the Cramér-Rao bound](results.md#diagnostics)."""
    checkpoint_seconds: float = Field(default=10.0, ge=0)
    """The least time between checkpoints; 0 takes one after every step."""


class Sweep(Section):
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """The values of each dotted key, for a `netfilter sweep` without `--vary`."""
    plot: str = "median_error"
    """The column that the sweep plots, or `own_variance` for that and the error against step."""


class Scenario(Section):
    format_version: Count = FORMAT_VERSION
    """The version of this file format."""
    name: str = "scenario"
    """The title of the report; the file's name if absent."""
    description: str = ""
    """One line about the experiment."""
    seed: int = Field(default=0, ge=0)
    """The root of every random stream."""
    runs: Count = 100
    """Independent Monte Carlo runs."""
    steps: Count = 100
    """Time steps in each run."""
    block_runs: Count | None = None
    """Runs computed together: 300, or fewer on large graphs. It changes the random numbers."""
    data: str | None = None
    """A recording that replaces the simulated world, and sets `runs` and `steps`."""
    tuning: list[str] = []
    """`motion.kappa` and windows, to [choose on the first half](csi.md) of a recording."""
    state: State
    motion: Annotated[Motion, Field(discriminator="kind"), _with_kind("vmf-walk")]
    sensors: Annotated[Sensors, Field(discriminator="kind"), _with_kind("pointwise")]
    sources: Sources | None = None
    recording: Recording | None = None
    network: Network
    algorithms: dict[str, Algorithm] = Field(min_length=1)
    output: Output = Output()
    sweep: Sweep | None = None
    versions: dict[str, str] = {}
    """The libraries that made a result. A run records them and never reads them."""
