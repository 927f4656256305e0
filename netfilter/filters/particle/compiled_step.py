"""The bootstrap filter's step as one kernel, for attitudes that pointwise sensors see.

A run's particles stay in the first cache from their resampling to their weights. It draws the same
random numbers as `predict` and `correct`, and gives the same belief up to rounding.
"""

import numpy as np

from netfilter.arrays import Array, Cloud, for_kernel
from netfilter.beliefs.weighting import normalize_run, resample_run
from netfilter.compiled import kernel, on_stack, unrolled
from netfilter.distributions.streams import STRIDE, Streams, as_uniform, child_of, mix
from netfilter.distributions.variates import STOCK_OF_A_ROW, begin_row
from netfilter.distributions.vmf_quaternions import SCRATCH_ROWS, pick_attitudes, walk_run
from netfilter.models.likelihood import Measurements
from netfilter.models.model import Model
from netfilter.models.sensors.pointwise_likelihood import add_layer
from netfilter.models.sensors.pointwise_terms import is_usable
from netfilter.parts import provides

_THREE = unrolled(3)
_EQUAL = np.empty((0, 0))


def has_compiled_step(model: Model) -> bool:
    """Tell whether a model's motion and sensors are those of the kernel."""
    is_walk = provides(model.motion, "a concentration") and model.motion.suits_quaternions
    return (
        is_walk
        and provides(model.sensors, "a polynomial")
        and model.sensors.noise_table.independent
    )


def moved_and_weighed(
    model: Model,
    cloud: Cloud,
    weights: Array | None,
    count: int,
    measurements: Measurements,
    streams: Streams,
) -> tuple[Cloud, Array]:
    """Give `count` particles a step later, and their weights (runs, count).

    A cloud that comes with `weights` is resampled first.
    """
    sensors, runs = model.sensors, len(cloud)
    moved, new_weights = np.empty((runs, 3, 2, count)), np.empty((runs, count))
    _step(
        for_kernel(cloud),
        _EQUAL if weights is None else weights,
        float(model.motion.kappa),
        measurements.sensors,
        for_kernel(measurements.values),
        for_kernel(measurements.regressors),
        sensors.noise_table.inverse_deviations,
        sensors.coefficients,
        streams.counters,
        np.empty((SCRATCH_ROWS + 6, count + count % 2)),
        moved,
        new_weights,
    )
    return moved, new_weights


@kernel
def _step(
    cloud: Cloud,
    weights: Array,
    kappa: float,
    sensors: Array,
    values: Array,
    regressors: Array,
    inverse_deviations: Array,
    polynomial: tuple[float, ...],
    counters: Array,
    scratch: Array,
    moved: Cloud,
    new_weights: Array,
) -> None:
    count = moved.shape[3]
    y, scale = on_stack((6,), 0.0), on_stack((6, 1), 0.0)
    source = on_stack((1, 1), counters), on_stack((2, STOCK_OF_A_ROW), 0.0), on_stack((3,), 0)
    source[2][2] = 0
    picked = scratch[SCRATCH_ROWS:].reshape(3, 2, -1)
    parents, total = scratch[0].view(np.uint32)[:count], scratch[0, :count]
    for run in range(len(moved)):
        before = cloud[run]
        if len(weights):
            resample_run(weights[run], as_uniform(mix(child_of(counters, run) + STRIDE)), parents)
            pick_attitudes(before, parents, picked)
            before = picked
        source[0][0, 0] = child_of(counters, run)
        begin_row(source, 0)
        walk_run(before, kappa, moved[run], scratch, source)
        total[:] = 0.0
        for layer in range(len(values)):
            for entry in range(6):
                value = values[layer, run, entry // 2, entry % 2]
                y[entry] = value if is_usable(value) else 0.0
                scale[entry, 0] = inverse_deviations[sensors[layer, run], entry] * is_usable(value)
            add_layer((moved, regressors, polynomial, _THREE), layer, run, y, scale, _THREE, total)
        normalize_run(total, new_weights[run])
