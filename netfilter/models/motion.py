"""How the state moves from one step to the next."""

from dataclasses import dataclass

import numpy as np

from netfilter.arrays import Cloud
from netfilter.distributions.vmf_sampler import sample_diagonal
from netfilter.geometry.frames import from_own_basis


@dataclass(frozen=True)
class VmfWalk:
    """S' ~ vMF(κS). The increment Z in S' = [S S⊥]Z does not depend on S."""

    kappa: float

    def move(self, cloud: Cloud, rng: np.random.Generator) -> Cloud:
        runs, k, m, count = cloud.shape
        return from_own_basis(cloud, sample_diagonal(k, np.full((runs, m), self.kappa), count, rng))
