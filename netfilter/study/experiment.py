"""An experiment: the objects that a scenario describes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netfilter.engines.deployment import Deployment
from netfilter.geometry.manifold import Manifold
from netfilter.models.faults import Fault
from netfilter.models.model import Model
from netfilter.models.sensors.base import Reading
from netfilter.models.world import ImuSamples, RecordedWorld, World
from netfilter.network.links import Network
from netfilter.protocols.algorithm import Algorithm
from netfilter.scenario import schema
from netfilter.scenario.sizing import Sizes, block_runs, estimate
from netfilter.study.building.extensions import Extensions
from netfilter.study.building.models import BuiltModel, build_model
from netfilter.study.scoring import PER_NODE, Scoring


@dataclass(frozen=True)
class Experiment:
    """A scenario, built. Each layer below is handed only the part of it that it uses."""

    scenario: schema.Scenario
    """The scenario, which now needs no topology file, and states a recording's runs and steps."""
    model: Model
    reading: Reading
    """The form of one measurement, which a recording may have set."""
    world: World
    network: Network
    algorithms: tuple[Algorithm, ...]
    notes: tuple[str, ...]
    """What was assumed about the user's files."""
    warnings: tuple[str, ...]
    """A sentence about each key that has no effect, and each doubt about a recording."""
    extensions: Extensions
    lies: tuple[Fault, ...]
    """The faults that change what nodes send."""

    @property
    def samples(self) -> ImuSamples | None:
        return self.world.samples if isinstance(self.world, RecordedWorld) else None

    @property
    def manifold(self) -> Manifold:
        return self.model.manifold

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def block_count(self) -> int:
        return -(-self.scenario.runs // block_runs(self.scenario, len(self.network.topology)))

    def model_for(self, tables: schema.ModelTables) -> BuiltModel:
        """Build a model with other settings, on the same nodes."""
        return build_model(tables, self.network.topology, self.extensions.find)

    def block(self, number: int) -> range:
        """Give the runs that are computed together in a block."""
        size = block_runs(self.scenario, len(self.network.topology))
        return range(number * size, min((number + 1) * size, self.scenario.runs))

    @property
    def max_age(self) -> int:
        """The most steps that a message can be late, if every round takes the slowest link."""
        oldest = self.network.longest_delay * max(
            each.protocol.most_rounds for each in self.algorithms
        )
        limit = self.scenario.network.max_age
        return min(oldest if limit is None else limit, oldest, self.scenario.steps)

    @cached_property
    def sizes(self) -> Sizes:
        topology = self.network.topology
        return estimate(self.scenario, len(topology), len(topology.edges))

    @property
    def measures(self) -> list[str]:
        """The measures that are recorded beside the error."""
        asked = self.scenario.output.measures
        has_true_attitudes = self.samples is not None and not np.isnan(self.samples.truth).all()
        has_true_angles = self.scenario.sources is not None and self.scenario.data is None
        measures = ["error_deg"] * has_true_attitudes + [*self.model.sensors.measures]
        measures += ["angle_error"] * has_true_angles + ["error_per_dimension"] * (
            "own_variance" in asked
        )
        return list(dict.fromkeys([*measures, *asked]))

    @cached_property
    def deployment(self) -> Deployment:
        """What the engine is given."""
        wants_covariances = self.scenario.output.diagnostics or "own_variance" in self.measures
        return Deployment(
            algorithms=self.algorithms,
            network=self.network,
            seed=self.seed,
            covariance_size=self.manifold.dimension * wants_covariances,
            max_age=self.max_age,
            sources=self.extensions.sources,
            records=self.extensions.records,
            lies=self.lies,
            tallies_health=self.scenario.output.diagnostics,
        )

    @property
    def scoring(self) -> Scoring:
        """What the scorer is given."""
        needed = {"error", "estimate"} if self.samples else {"error"}
        keeps_all = self.scenario.output.keep == "everything"
        return Scoring(
            model=self.model,
            network=self.network,
            measures=self.measures,
            diagnostics=self.scenario.output.diagnostics,
            jumps=getattr(self.scenario.motion, "jumps", ()),
            unwanted=set() if keeps_all else set(PER_NODE) - needed,
        )
