"""The keys for the algorithms and the output, and the whole scenario."""

from typing import Annotated, Any, Literal

from pydantic import Field

from netfilter.scenario.schema.basics import (
    Count,
    NodeName,
    Section,
    or_code,
)
from netfilter.scenario.schema.network import (
    Network,
    Whole,
)
from netfilter.scenario.schema.world import (
    Motion,
    Recording,
    Sensors,
    Sources,
    State,
    with_kind,
)

FORMAT_VERSION = 1

_Protocols = Literal["isolated", "centralized", "rndex", "atc", "consensus", "likelihood-consensus"]
_Summaries = Literal["vmf", "tangent-gaussian", "gaussian", "mean", "bingham"] | None


class Algorithm(Section):
    protocol: Annotated[_Protocols, or_code(_Protocols)]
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
    summary: Annotated[_Summaries, or_code(_Summaries)] = None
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
    motion: Annotated[Motion, Field(discriminator="kind"), with_kind("vmf-walk")]
    sensors: Annotated[Sensors, Field(discriminator="kind"), with_kind("pointwise")]
    sources: Sources | None = None
    recording: Recording | None = None
    network: Network
    algorithms: dict[str, Algorithm] = Field(min_length=1)
    output: Output = Output()
    sweep: Sweep | None = None
    versions: dict[str, str] = {}
    """The libraries that made a result. A run records them and never reads them."""
