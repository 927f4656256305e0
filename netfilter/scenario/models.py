"""From a scenario's state, motion and sensors to the objects that they describe."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.errors import InputError
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.manifold import Manifold
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.frame_sensors import GeodesicSensors, ProjectedSensors
from netfilter.models.motion import GeodesicMotion, Motion, RotatingMotion, VmfWalk
from netfilter.models.pointwise import PointwiseSensors
from netfilter.models.sensors import Sensors
from netfilter.models.subspace import SubspaceSensors
from netfilter.network.topology import Topology
from netfilter.scenario import schema
from netfilter.scenario.files import blaming


class Model(NamedTuple):
    manifold: Manifold
    motion: Motion
    sensors: Sensors
    columns: int
    """Of one measurement."""


def build_model(scenario: schema.Scenario, topology: Topology) -> Model:
    family = Stiefel if scenario.state.manifold == "stiefel" else Grassmann
    k, m = scenario.state.shape
    manifold = family(k, m, scenario.state.complex)
    sensors = _sensors(scenario.sensors, manifold, topology)
    columns = sensors.snapshots if isinstance(sensors, SubspaceSensors) else m
    return Model(manifold, _motion(scenario.motion, manifold), sensors, columns)


# The manifolds below are `Any` because check_combination has matched them to the kinds.
def _motion(entry: schema.Motion, manifold: Any) -> Motion:
    if isinstance(entry, schema.GeodesicMotion):
        return GeodesicMotion(manifold, entry.speed, entry.jitter)
    if isinstance(entry, schema.Rotation):
        return RotatingMotion(manifold, entry.rate, entry.diffusion, entry.start_variance)
    return VmfWalk(manifold, float(entry.kappa), tuple(entry.jumps))


def _sensors(entry: schema.Sensors, manifold: Any, topology: Topology) -> Sensors:
    levels = entry.snr_db or [0.0]
    decibels = (topology.snr_db.get(n, levels[n % len(levels)]) for n in range(len(topology)))
    variances = tuple(10 ** (-level / 10) for level in decibels)
    if isinstance(entry, schema.FrameSensors):
        return (GeodesicSensors if entry.kind == "geodesic" else ProjectedSensors)(
            manifold, variances
        )
    if isinstance(entry, schema.SubspaceSensors):
        memory, innovation = entry.waveform_memory, entry.waveform_innovation
        innovation = 1 - memory**2 if innovation is None else innovation
        return SubspaceSensors(manifold, variances, entry.snapshots, memory, innovation)
    with blaming("sensors.row_covariance"):
        rows = _covariances(entry.row_covariance, manifold.k)
    with blaming("sensors.column_covariance"):
        columns = _covariances(entry.column_covariance, manifold.m)
    # Nodes that are alike share one object, and so its factorizations.
    noise = cache(lambda variance, row, column: MatrixNormal(variance * rows[row], columns[column]))
    noises = tuple(
        noise(variance, node % len(rows), node % len(columns))
        for node, variance in enumerate(variances)
    )
    return PointwiseSensors(tuple(map(float, entry.polynomial)), entry.regressors, noises)


def _covariances(entries: list[list[list[float]]] | None, size: int) -> list[Array]:
    if entries is None:
        return [np.eye(size)]
    matrices = []
    for number, entry in enumerate(entries, start=1):
        if [len(row) for row in entry] != [size] * size:
            raise InputError(f"matrix {number} should be {size} × {size}, to fit state.shape")
        matrix = np.array(entry, dtype=float)
        if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
            raise InputError(f"matrix {number} is not symmetric")
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
            raise InputError(f"matrix {number} is not positive definite")
        matrices.append(matrix)
    return matrices
