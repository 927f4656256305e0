"""An experiment: the objects that a scenario describes."""

from dataclasses import dataclass

import numpy as np

from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.models.world import ImuSamples, RecordedWorld, World
from netfilter.network.links import Network
from netfilter.protocols.node import Algorithm
from netfilter.scenario import schema
from netfilter.scenario.extensions import Extensions
from netfilter.scenario.models import Model, build_model
from netfilter.scenario.sizing import Sizes, block_runs, estimate


@dataclass(frozen=True)
class Experiment:
    scenario: schema.Scenario
    """Resolved: it needs no topology file, and states the runs and steps of a recording."""
    model: Model
    world: World
    network: Network
    algorithms: tuple[Algorithm, ...]
    notes: tuple[str, ...]
    """What was assumed about the user's files."""
    extensions: Extensions

    @property
    def samples(self) -> ImuSamples | None:
        return self.world.samples if isinstance(self.world, RecordedWorld) else None

    @property
    def manifold(self) -> FrameManifold:
        return self.model.manifold

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def block_count(self) -> int:
        return -(-self.scenario.runs // block_runs(self.scenario, len(self.network.topology)))

    def model_for(self, changed: schema.Scenario) -> Model:
        """With other settings, on the same nodes and recording."""
        return build_model(changed, self.network.topology, self.extensions, self.model.reading)

    def block(self, number: int) -> range:
        """Runs that are computed together."""
        size = block_runs(self.scenario, len(self.network.topology))
        return range(number * size, min((number + 1) * size, self.scenario.runs))

    @property
    def max_age(self) -> int:
        """Passed on in every round over the slowest link, a message could be this late."""
        oldest = self.network.longest_delay * max(each.protocol.rounds for each in self.algorithms)
        limit = self.scenario.network.max_age
        return min(oldest if limit is None else limit, oldest, self.scenario.steps)

    @property
    def sizes(self) -> Sizes:
        topology = self.network.topology
        return estimate(self.scenario, len(topology), len(topology.edges))

    @property
    def measures(self) -> list[str]:
        """What is recorded beside the error."""
        kind = self.scenario.sensors.kind
        automatic = {
            "error_deg": self.samples is not None and not np.isnan(self.samples.truth).all(),
            "innovation_deg": kind == "imu",
            "disagreement_deg": kind == "imu",
            "next_energy": kind == "csi",
            "fractional_energy": self.scenario.state.manifold == "grassmann" and kind != "csi",
            "angle_error": self.scenario.sources is not None and self.scenario.data is None,
            "error_per_dimension": "own_variance" in self.scenario.output.measures,
        }
        chosen = [name for name, applies in automatic.items() if applies]
        return list(dict.fromkeys([*chosen, *self.scenario.output.measures]))

    @property
    def wants_covariances(self) -> bool:
        return self.scenario.output.diagnostics or "own_variance" in self.measures
