"""From a scenario's table for one algorithm to its filter, summary and protocol."""

from collections.abc import Callable
from typing import Any

from netfilter.filters import summaries
from netfilter.filters.belief import Filter
from netfilter.filters.bootstrap import BootstrapFilter
from netfilter.filters.euclidean_ekf import EuclideanEkf
from netfilter.filters.fisher_bingham import FisherBinghamFilter
from netfilter.filters.geodesic import GeodesicFilter
from netfilter.filters.guided import GuidedFilter
from netfilter.filters.particles import Swarm
from netfilter.filters.rao_blackwell import RaoBlackwellFilter
from netfilter.filters.robust import RobustSummary
from netfilter.filters.stiefel_ekf import StiefelEkf
from netfilter.filters.svd import SvdEstimator
from netfilter.geometry.manifold import Manifold
from netfilter.models.motion import GaussianWalk
from netfilter.models.quartic_likelihood import QuarticLikelihood
from netfilter.network.codecs import BlockFloat, Codec
from netfilter.network.links import Network
from netfilter.network.messages import Kind
from netfilter.network.routing import route
from netfilter.network.wire import Codecs
from netfilter.protocols.atc import AdaptThenCombine
from netfilter.protocols.centralized import Centralized
from netfilter.protocols.compact import CompactTangentGaussian
from netfilter.protocols.isolated import Isolated
from netfilter.protocols.likelihood_consensus import LikelihoodConsensus
from netfilter.protocols.node import Algorithm, NodeProtocol
from netfilter.protocols.rndex import RandomExchange
from netfilter.protocols.weights import Weights
from netfilter.scenario import schema
from netfilter.scenario.files import blaming
from netfilter.scenario.models import Model
from netfilter.scenario.networks import node_numbers

_SUMMARIES: dict[str, Callable[[Manifold], summaries.Summary]] = {
    "vmf": summaries.VmfSummary,
    "tangent-gaussian": summaries.TangentGaussianSummary,
    "gaussian": summaries.GaussianSummary,
    "mean": summaries.MeanSummary,
}
_CONSENSUS_ROUNDS = 8


def build_algorithm(
    name: str, entry: schema.Algorithm, model: Model, network: Network
) -> Algorithm:
    """The parts are passed on as `Any`, because check_combination has matched them already."""
    node_filter = _filter(entry, model.manifold, model.motion, model.sensors)
    summary = _summary(entry, model.manifold)
    with blaming(f"algorithms.{name}.centre"):
        protocol = _protocol(entry, network, node_filter, summary)
    return Algorithm(name, protocol, node_filter, _codecs(entry, model, summary))


def _summary(entry: schema.Algorithm, manifold: Manifold) -> summaries.Summary | None:
    combine = entry.combine or ("robust" if entry.filter == "guided" else "geometric")
    if entry.summary == "tangent-gaussian" and combine == "robust":
        return RobustSummary(manifold)
    return _SUMMARIES[entry.summary](manifold) if entry.summary else None


def _codecs(entry: schema.Algorithm, model: Model, summary: Any) -> Codecs:
    codecs: dict[Kind, Codec] = {}
    per_column = model.manifold.field_size * model.manifold.k
    if entry.measurement_bits:
        codecs[Kind.MEASUREMENT] = BlockFloat(per_column * model.columns, entry.measurement_bits)
    if entry.summary_bits:
        codecs[Kind.SUMMARY] = codecs[Kind.REPLY] = (
            CompactTangentGaussian(summary, entry.summary_bits)
            if entry.summary == "tangent-gaussian"
            else BlockFloat(per_column * model.manifold.m, entry.summary_bits)
        )
    return codecs


def _filter(entry: schema.Algorithm, manifold: Any, motion: Any, sensors: Any) -> Filter:
    swarm = Swarm(manifold, entry.particles, entry.mean or "orthographic")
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
        case "ekf":
            return EuclideanEkf(manifold, motion, sensors)
        case "stiefel-ekf":
            return StiefelEkf(motion, sensors)


def _protocol(
    entry: schema.Algorithm, network: Network, node_filter: Any, summary: Any
) -> NodeProtocol:
    topology = network.topology
    weights = Weights(
        topology, entry.weights or ("uniform" if entry.protocol == "atc" else "metropolis")
    )
    rounds = entry.rounds or _CONSENSUS_ROUNDS
    shares = entry.share_measurements is not False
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
