"""The keys of a scenario. Each is declared once, with its limits and its line in the docs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

FORMAT_VERSION = 1


def _listed(item: Any, depth: int) -> BeforeValidator:
    """Accept one item, itself `depth` lists deep, in place of a list of them."""

    def wrap(value: Any) -> Any:
        inner = value
        for _ in range(depth):
            inner = inner[0] if isinstance(inner, list) and inner else None
        return value if isinstance(inner, list) else [value]

    return BeforeValidator(wrap, json_schema_input_type=item | list[item])


Count = Annotated[int, Field(ge=1)]
NodeName = Annotated[
    str,
    BeforeValidator(lambda n: str(n) if type(n) is int else n, json_schema_input_type=str | int),
]
Matrices = Annotated[list[list[list[float]]], _listed(list[list[float]], 2), Field(min_length=1)]
Decibels = Annotated[float, Field(ge=-300, le=300)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class State(Section):
    manifold: Literal["stiefel"] = "stiefel"
    """The manifold that the state lives on."""
    shape: list[Count] = Field(min_length=2, max_length=2)
    """`[k, m]` with k > m: the state is a k × m matrix with orthonormal columns."""

    @model_validator(mode="after")
    def _is_tall(self) -> Self:
        if self.shape[0] <= self.shape[1]:
            raise ValueError(f"shape: V(k, m) needs k > m, got {self.shape}")
        return self


class Motion(Section):
    kind: Literal["vmf-walk"] = "vmf-walk"
    """The next state is drawn from vMF(κS)."""
    kappa: float = Field(ge=0, le=1e100)
    """κ. Larger is slower, and 0 draws each state uniformly."""


class Sensors(Section):
    kind: Literal["pointwise"] = "pointwise"
    """Y = g(HS) + noise, with g applied to each entry."""
    polynomial: list[float] = Field(default=[0.0, 1.0], min_length=1)
    """The coefficients of g, from the constant term up."""
    regressors: Literal["gaussian", "identity", "bpsk"] = "gaussian"
    """H is k × k: N(0, 1) or ±1 entries, new at each node and step, or the identity."""
    snr_db: Annotated[list[Decibels], _listed(float, 0), Field(min_length=1)] | None = None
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


class Graph(Section):
    nodes: list[NodeName] = []
    """Node names. Those that `edges` mentions may be left out."""
    edges: list[Annotated[list[NodeName], Field(min_length=2, max_length=2)]] = []
    """Pairs of node names."""
    positions: list[Annotated[list[float], Field(min_length=2, max_length=3)]] | None = None
    """Two or three coordinates for each of `nodes`."""

    @model_validator(mode="after")
    def _places_every_node(self) -> Self:
        if self.positions is not None and len(self.positions) != len(self.nodes):
            raise ValueError(f"positions: has {len(self.positions)} for {len(self.nodes)} nodes")
        if len({len(position) for position in self.positions or []}) > 1:
            raise ValueError("positions: some have two coordinates and some have three")
        if len(set(self.nodes)) < len(self.nodes):
            raise ValueError("nodes: a name appears twice")
        return self


class Network(Section):
    topology: str | Graph
    """A generator's name, a file, or a table with the graph itself."""
    radius: float | None = Field(default=None, gt=0)
    """Link the nodes whose positions are at most this far apart."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The chance that a link drops a message, independently for each copy."""


class Algorithm(Section):
    protocol: Literal["isolated", "centralized", "rndex", "atc"]
    """Who says what to whom."""
    filter: Literal["bootstrap"] = "bootstrap"
    """How a node absorbs measurements."""
    summary: Literal["vmf", "tangent-gaussian"] | None = None
    """The belief on the wire, for `rndex` and `atc`. It makes the other two density-assisted."""
    particles: Count = 200
    """Particles in each filter."""
    weights: Literal["uniform", "metropolis"] | None = None
    """For `atc`: the combination weights; `uniform` if absent."""
    centre: NodeName | None = None
    """For `centralized`: the fusion node; if absent, the one with the fewest hops to the rest."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.protocol in ("rndex", "atc") and self.summary is None:
            raise ValueError(
                f"summary: {self.protocol} sends beliefs, so it needs 'vmf' or 'tangent-gaussian'"
            )
        if self.weights is not None and self.protocol != "atc":
            raise ValueError(f"weights: only atc combines beliefs, and this is {self.protocol}")
        if self.centre is not None and self.protocol != "centralized":
            raise ValueError(f"centre: only centralized has one, and this is {self.protocol}")
        return self


class Output(Section):
    keep: Literal["everything", "aggregates"] = "everything"
    """`aggregates` leaves each node's estimates and errors out of the results, for large runs."""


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
    state: State
    motion: Motion
    sensors: Sensors
    network: Network
    algorithms: dict[str, Algorithm] = Field(min_length=1)
    output: Output = Output()
    versions: dict[str, str] = {}
    """The libraries that made a result. A run records them and never reads them."""
