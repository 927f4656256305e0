"""From a scenario's table for one algorithm to its filter, summary and protocol."""

from collections.abc import Callable
from typing import Any

import numpy as np

from netfilter.arrays import field_size
from netfilter.beliefs.belief import Filter
from netfilter.beliefs.particles import Swarm
from netfilter.errors import InputError, blaming
from netfilter.filters.guided.filter import GuidedFilter
from netfilter.filters.kalman.euclidean_ekf import EuclideanEkf
from netfilter.filters.kalman.inertial import AttitudeSummary, InertialFilter
from netfilter.filters.kalman.stiefel_ekf import StiefelEkf
from netfilter.filters.particle.bootstrap import BootstrapFilter
from netfilter.filters.particle.fisher_bingham import FisherBinghamFilter
from netfilter.filters.particle.geodesic import GeodesicFilter
from netfilter.filters.particle.rao_blackwell import RaoBlackwellFilter
from netfilter.filters.subspace.bingham import BinghamFilter, BinghamSummary
from netfilter.filters.subspace.past import PastTracker
from netfilter.filters.subspace.svd import SvdEstimator
from netfilter.geometry.frame_manifold import FrameManifold
from netfilter.models.motion.base import GaussianWalk, VmfWalk
from netfilter.models.sensors.pointwise import PointwiseSensors
from netfilter.models.sensors.quartic_likelihood import QuarticLikelihood
from netfilter.models.sensors.subspace import SubspaceSensors
from netfilter.network.codecs import BlockFloat, Codec
from netfilter.network.links import Network
from netfilter.network.messages import Kind
from netfilter.network.routing import route
from netfilter.network.wire import Codecs
from netfilter.protocols.atc import AdaptThenCombine
from netfilter.protocols.centralized import Centralized
from netfilter.protocols.custom import CustomProtocol
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.likelihood_consensus import LikelihoodConsensus
from netfilter.protocols.node import Algorithm, NodeProtocol
from netfilter.protocols.rndex import RandomExchange
from netfilter.protocols.weights import Weights
from netfilter.scenario import schema
from netfilter.scenario.extensions import Extensions
from netfilter.scenario.models import Model
from netfilter.scenario.networks import node_numbers
from netfilter.scenario.sizing import batch_rows
from netfilter.summaries import summary as summaries
from netfilter.summaries.compact import CompactTangentGaussian
from netfilter.summaries.custom import CustomSummary
from netfilter.summaries.robust import RobustSummary

_SUMMARIES: dict[str, Callable[[FrameManifold], summaries.Summary]] = {
    "vmf": summaries.VmfSummary,
    "tangent-gaussian": summaries.TangentGaussianSummary,
    "gaussian": summaries.GaussianSummary,
    "mean": summaries.MeanSummary,
    "bingham": BinghamSummary,
}
_CONSENSUS = ("consensus", "likelihood-consensus")
_CONSENSUS_ROUNDS, _PAST_WINDOW = 8, 32


def build_algorithm(
    name: str, entry: schema.Algorithm, model: Model, network: Network, extensions: Extensions
) -> Algorithm:
    """The parts are passed on as `Any`, because check_combination has matched them already."""
    node_filter = build_filter(entry, model)
    with blaming(f"algorithms.{name}.summary"):
        summary = _summary(entry, model.manifold, extensions)
    with blaming(f"algorithms.{name}.{'centre' if entry.centre else 'protocol'}"):
        protocol = _protocol(entry, network, node_filter, summary, extensions)
    codecs = _codecs(entry, model, summary)
    return Algorithm(name, protocol, node_filter, codecs, _most_rows(entry, model))


def _most_rows(entry: schema.Algorithm, model: Model) -> int:
    """Nodes share a batch only if every part gives a row the same bits in any company."""
    if entry.filter not in ("bootstrap", "guided") or not isinstance(model.motion, VmfWalk):
        return 0
    is_built_in = isinstance(model.sensors, PointwiseSensors | SubspaceSensors)
    if not is_built_in or schema.is_code(entry.summary) or entry.mean not in (None, "orthographic"):
        return 1
    return batch_rows(entry, model.manifold.field_size * model.manifold.k * model.manifold.m)


def _summary(
    entry: schema.Algorithm, manifold: FrameManifold, extensions: Extensions
) -> summaries.Summary | None:
    if entry.summary is None:
        return None
    if schema.is_code(entry.summary):
        code = extensions.load(entry.summary, {}, "fit")
        if not hasattr(code, "sample"):
            raise InputError(f"{entry.summary}: should have the methods `fit` and `sample`")
        return CustomSummary(manifold, _swarm(entry, manifold), code)
    if entry.filter == "inertial":
        return AttitudeSummary(manifold)
    combine = entry.combine or ("robust" if entry.filter == "guided" else "geometric")
    if entry.summary == "tangent-gaussian" and combine == "robust":
        return RobustSummary(manifold)
    return _SUMMARIES[entry.summary](manifold)


def _swarm(entry: schema.Algorithm, manifold: FrameManifold) -> Swarm:
    return Swarm(manifold, entry.particles, entry.mean or "orthographic")


def _codecs(entry: schema.Algorithm, model: Model, summary: Any) -> Codecs:
    codecs: dict[Kind, Codec] = {}
    rows, columns, dtype, *_ = model.reading
    if entry.measurement_bits:
        reals = rows * columns * field_size(np.zeros(0, dtype))
        codecs[Kind.MEASUREMENT] = BlockFloat(reals, entry.measurement_bits)
    if entry.summary_bits:
        codecs[Kind.SUMMARY] = codecs[Kind.REPLY] = (
            CompactTangentGaussian(summary, entry.summary_bits)
            if entry.summary == "tangent-gaussian"
            else BlockFloat(
                model.manifold.field_size * model.manifold.k * model.manifold.m, entry.summary_bits
            )
        )
    return codecs


def build_filter(entry: schema.Algorithm, model: Model) -> Filter:
    manifold: Any = model.manifold
    swarm, motion, sensors = _swarm(entry, manifold), model.motion, model.sensors
    if entry.walk_variance is not None:
        motion = GaussianWalk(entry.walk_variance)
    match entry.filter:
        case "bootstrap" | "euclid-pf":
            return BootstrapFilter(swarm, motion, sensors)
        case "guided":
            return GuidedFilter(swarm, motion, sensors)
        case "fisher-bingham":
            return FisherBinghamFilter(swarm, motion, sensors, entry.proposal or "laplace")
        case "rao-blackwell":
            return RaoBlackwellFilter(swarm, motion, sensors)
        case "svd":
            return SvdEstimator(manifold, sensors.variances, entry.window or 1)
        case "geodesic" | "geodesic-retraction":
            return GeodesicFilter(swarm, motion, sensors, by_retraction=entry.filter != "geodesic")
        case "past":
            return PastTracker(manifold, sensors.variances, entry.window or _PAST_WINDOW)
        case "bingham":
            return BinghamFilter(motion, sensors)
        case "inertial":
            return InertialFilter(motion, sensors)
        case "ekf":
            return EuclideanEkf(manifold, motion, sensors)
        case "stiefel-ekf":
            return StiefelEkf(motion, sensors)


def _protocol(
    entry: schema.Algorithm,
    network: Network,
    node_filter: Any,
    summary: Any,
    extensions: Extensions,
) -> NodeProtocol:
    topology = network.topology
    weights = Weights(
        topology, entry.weights or ("metropolis" if entry.protocol in _CONSENSUS else "uniform")
    )
    rounds = entry.rounds or _CONSENSUS_ROUNDS
    shares = entry.share_measurements is not False
    if schema.is_code(entry.protocol):
        return CustomProtocol(
            extensions.load(entry.protocol, {}, "step").step, summary, weights, rounds
        )
    match entry.protocol:
        case "isolated":
            return Isolated(summary)
        case "centralized":
            centre = None if entry.centre is None else node_numbers([entry.centre], topology)[0]
            return Centralized(route(network, centre), summary, entry.patience)
        case "rndex":
            return RandomExchange(topology, summary, shares)
        case "atc":
            return AdaptThenCombine(summary, weights, 1, shares, entry.trigger)
        case "consensus":
            return AdaptThenCombine(summary, weights, rounds, shares, entry.trigger)
        case "likelihood-consensus":
            k, m = node_filter.swarm.manifold.shape
            likelihood = QuarticLikelihood(node_filter.sensors, k * m)
            return LikelihoodConsensus(node_filter, likelihood, weights, rounds)
