"""From a scenario's state, motion and sensors to the objects that they describe."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from netfilter.arrays import Array
from netfilter.distributions.matrix_normal import MatrixNormal
from netfilter.errors import InputError, blaming
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.geometry.grassmann import Grassmann
from netfilter.geometry.stiefel import Stiefel
from netfilter.models.motion.base import GeodesicMotion, Motion, RotatingMotion, VmfWalk
from netfilter.models.sensors.base import Reading, Sensors
from netfilter.models.sensors.custom import CustomMotion, CustomSensors
from netfilter.models.sensors.imu import GyroMotion, InertialSensors
from netfilter.models.sensors.noisy_points import GeodesicSensors, ProjectedSensors
from netfilter.models.sensors.pointwise import PointwiseSensors
from netfilter.models.sensors.subspace import SubspaceSensors
from netfilter.network.topology import Topology
from netfilter.scenario import schema
from netfilter.scenario.extensions import Extensions


class Model(NamedTuple):
    manifold: FrameManifold
    motion: Any
    sensors: Any
    reading: Reading


def build_model(
    scenario: schema.Scenario,
    topology: Topology,
    extensions: Extensions,
    reading: Reading | None = None,
) -> Model:
    """`reading` is given where a recording sets it."""
    family = Stiefel if scenario.state.manifold == "stiefel" else Grassmann
    k, m = scenario.state.shape
    manifold = family(k, m, scenario.state.complex)
    with blaming("motion.code"):
        motion = _motion(scenario.motion, manifold, extensions)
    sensors = _sensors(scenario.sensors, manifold, topology, extensions)
    return Model(manifold, motion, sensors, reading or _reading(sensors, manifold))


def _reading(sensors: object, manifold: FrameManifold) -> Reading:
    if isinstance(sensors, CustomSensors):
        return Reading(*sensors.shape, sensors.example.dtype)
    if isinstance(sensors, SubspaceSensors):
        return Reading(manifold.k, sensors.snapshots, manifold.dtype, has_any_columns=True)
    return Reading(*manifold.shape, manifold.dtype, isinstance(sensors, PointwiseSensors))


# The manifolds below are `Any` because check_combination has matched them to the kinds.
def _motion(
    entry: schema.Motion, manifold: Any, extensions: Extensions
) -> Motion | CustomMotion | GyroMotion:
    if isinstance(entry, schema.CustomMotion):
        return CustomMotion(manifold, extensions.load(entry.code, entry.parameters, "move").move)
    if isinstance(entry, schema.Gyro):
        return GyroMotion(manifold, entry.noise, entry.scale_noise, entry.bias, entry.bias_walk)
    if isinstance(entry, schema.GeodesicMotion):
        return GeodesicMotion(manifold, entry.speed, entry.jitter)
    if isinstance(entry, schema.Rotation):
        return RotatingMotion(manifold, entry.rate, entry.diffusion, entry.start_variance)
    return VmfWalk(manifold, float(entry.kappa), tuple(entry.jumps))


def _sensors(
    entry: schema.Sensors, manifold: Any, topology: Topology, extensions: Extensions
) -> Sensors | InertialSensors:
    if isinstance(entry, schema.ImuSensors):
        forces = sum(name.startswith("acc") for name in topology.names)
        return InertialSensors(
            forces, len(topology) - forces, entry.velocity, entry.field_noise, entry.disturbance
        )
    levels = entry.snr_db or [0.0]
    decibels = (topology.snr_db.get(n, levels[n % len(levels)]) for n in range(len(topology)))
    variances = tuple(10 ** (-level / 10) for level in decibels)
    if isinstance(entry, schema.CustomSensors):
        with blaming("sensors.code"):
            code = extensions.load(entry.code, entry.parameters, "mean")
        extras = [getattr(code, name, None) for name in ("jacobian", "sample", "log_likelihood")]
        if not (entry.snr_db or extras[-1]):
            raise InputError(
                "sensors.snr_db: this key is needed, unless your sensor has its own log_likelihood"
            )
        return CustomSensors(manifold, variances, topology.names, code.mean, *extras)
    if isinstance(entry, schema.CsiSensors):
        return SubspaceSensors(manifold, variances, 1, 0.0, 1.0)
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
