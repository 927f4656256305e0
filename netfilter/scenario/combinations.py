"""Which parts of a scenario fit together. One that makes no sense is refused with the reason."""

import math
from typing import NamedTuple

from netfilter.errors import InputError
from netfilter.scenario.schema import Algorithm, Scenario, is_code


class _Needs(NamedTuple):
    motions: tuple[str, ...]
    """Empty if the filter has no use for the scenario's motion."""
    sensors: tuple[str, ...]
    summaries: tuple[str, ...]
    real: bool = False
    averages_particles: bool = True


_ON_MANIFOLD = ("vmf", "tangent-gaussian")
_OF_SUBSPACES = ("subspace", "geodesic")
_OF_SNAPSHOTS = ("subspace", "csi")
_WALKS, _LIKELIHOODS = ("vmf-walk", "custom"), ("pointwise", "geodesic", *_OF_SNAPSHOTS, "custom")
_WITH_CUSTOM_SUMMARIES = ("bootstrap", "guided", "fisher-bingham")
_FILTERS = {
    "bootstrap": _Needs(_WALKS, _LIKELIHOODS, _ON_MANIFOLD),
    "guided": _Needs(_WALKS, _LIKELIHOODS, _ON_MANIFOLD, averages_particles=False),
    "fisher-bingham": _Needs(("vmf-walk",), ("pointwise",), _ON_MANIFOLD, real=True),
    "rao-blackwell": _Needs(_WALKS, ("subspace",), ("tangent-gaussian",)),
    "svd": _Needs((), (*_OF_SUBSPACES, "csi"), (), averages_particles=False),
    "past": _Needs((), _OF_SNAPSHOTS, (), averages_particles=False),
    "bingham": _Needs(("vmf-walk",), _OF_SNAPSHOTS, ("bingham",), averages_particles=False),
    "inertial": _Needs(("gyro",), ("imu",), ("tangent-gaussian",), True, averages_particles=False),
    "geodesic": _Needs(("geodesic",), _OF_SUBSPACES, ("tangent-gaussian",)),
    "geodesic-retraction": _Needs(("geodesic",), _OF_SUBSPACES, ("tangent-gaussian",)),
    "euclid-pf": _Needs((), ("pointwise",), ("gaussian", "mean"), real=True),
    "ekf": _Needs((), ("pointwise",), ("gaussian", "mean"), real=True, averages_particles=False),
    "stiefel-ekf": _Needs(
        ("rotation",), ("projected",), ("tangent-gaussian",), averages_particles=False
    ),
}
_MANIFOLD_OF_KIND = {
    "motion": {"geodesic": "grassmann", "rotation": "stiefel", "gyro": "stiefel"},
    "sensors": {
        "pointwise": "stiefel",
        "projected": "stiefel",
        "subspace": "grassmann",
        "csi": "grassmann",
        "geodesic": "grassmann",
    },
}
_USERS_OF_KEY = {
    "weights": ("atc", "consensus", "likelihood-consensus", "custom"),
    "rounds": ("consensus", "likelihood-consensus", "custom"),
    "combine": ("atc", "consensus", "custom"),
    "trigger": ("atc", "consensus"),
    "share_measurements": ("rndex", "atc", "consensus"),
    "summary_bits": ("rndex", "atc", "consensus"),
    "measurement_bits": ("centralized", "rndex", "atc", "consensus", "custom"),
    "centre": ("centralized",),
    "patience": ("centralized",),
    "walk_variance": ("euclid-pf", "ekf"),
    "proposal": ("fisher-bingham",),
    "window": ("svd", "past"),
    "mean": tuple(name for name, needs in _FILTERS.items() if needs.averages_particles),
}
_MOST_COEFFICIENTS = 20_000


def check_combination(scenario: Scenario) -> None:
    for table, kind in (("motion", scenario.motion.kind), ("sensors", scenario.sensors.kind)):
        manifold = _MANIFOLD_OF_KIND[table].get(kind, scenario.state.manifold)
        _require(
            manifold == scenario.state.manifold,
            f"{table}.kind: '{kind}' needs state.manifold = '{manifold}'",
        )
    _require(
        "data_distance" not in scenario.output.measures
        or scenario.sensors.kind in ("geodesic", "projected"),
        "output.measures: data_distance needs sensors whose measurements are points",
    )
    _check_sources(scenario)
    _check_recorded(scenario)
    for name, algorithm in scenario.algorithms.items():
        try:
            _check_filter(algorithm, scenario)
            _check_protocol(algorithm, scenario)
        except InputError as error:
            raise InputError(f"algorithms.{name}.{error}") from None


def _check_recorded(scenario: Scenario) -> None:
    kind, state = scenario.sensors.kind, scenario.state
    _require(
        (kind == "imu") == (scenario.motion.kind == "gyro"),
        "motion.kind: 'gyro' and the sensors 'imu' need each other",
    )
    _require(
        kind != "imu" or (state.shape == [3, 2] and not state.complex),
        "state.shape: an attitude is a real [3, 2]",
    )
    _require(kind != "csi" or state.complex, "state.complex: a channel trace needs true")
    _require(
        kind == "imu" or scenario.recording is None,
        "recording: only an inertial log can use this table",
    )
    _require(
        kind in _OF_SNAPSHOTS or not (scenario.tuning or "next_energy" in scenario.output.measures),
        f"sensors.kind: tuning and next_energy need {_either(_OF_SNAPSHOTS)}",
    )
    for key in scenario.tuning:
        is_window = key.startswith("algorithms.") and key.endswith(".window")
        is_kappa = key == "motion.kappa" and scenario.motion.kind == "vmf-walk"
        _require(
            is_window or is_kappa,
            f"tuning: '{key}' is neither motion.kappa nor algorithms.NAME.window",
        )


def _check_sources(scenario: Scenario) -> None:
    if (sources := scenario.sources) is None:
        return
    _require(
        scenario.state.complex and scenario.sensors.kind == "subspace",
        "sources: an antenna array needs state.complex = true and sensors.kind = 'subspace'",
    )
    m = scenario.state.shape[1]
    _require(len(sources.angles) == m, f"sources.angles: state.shape calls for {m} of them")
    farthest = max(map(abs, sources.angles)) + sources.swing
    _require(farthest < 90, "sources.swing: it takes a source past 90 degrees")


def _check_filter(algorithm: Algorithm, scenario: Scenario) -> None:
    name, needs = algorithm.filter, _FILTERS[algorithm.filter]
    _require(
        not needs.motions or scenario.motion.kind in needs.motions,
        f"filter: {name} needs motion.kind = {_either(needs.motions)}",
    )
    _require(
        scenario.sensors.kind in needs.sensors,
        f"filter: {name} needs sensors.kind = {_either(needs.sensors)}",
    )
    _require(not (needs.real and scenario.state.complex), f"filter: {name} needs a real state")
    protocol = "custom" if is_code(algorithm.protocol) else algorithm.protocol
    for key, users in _USERS_OF_KEY.items():
        _require(
            getattr(algorithm, key) is None or name in users or protocol in users,
            f"{key}: only {', '.join(users)} can use it",
        )
    _require(
        algorithm.walk_variance is not None or name not in _USERS_OF_KEY["walk_variance"],
        f"walk_variance: {name} needs this key",
    )
    on_subspaces = scenario.state.manifold == "grassmann"
    _require(algorithm.mean != "thin-qr" or on_subspaces, "mean: thin-qr averages subspaces only")
    _require(
        algorithm.mean != "karcher" or name != "euclid-pf",
        "mean: Euclidean particles lie off the manifold, and have no Karcher mean",
    )


def _check_protocol(algorithm: Algorithm, scenario: Scenario) -> None:
    protocol, summary = algorithm.protocol, algorithm.summary
    summaries = _FILTERS[algorithm.filter].summaries
    if scenario.state.manifold == "grassmann":
        _require(summary != "vmf", "summary: a vMF law is about frames, not their subspaces")
        summaries = tuple(choice for choice in summaries if choice != "vmf")
    if protocol == "likelihood-consensus":
        k, m = scenario.state.shape
        _require(
            algorithm.filter in ("bootstrap", "guided", "euclid-pf")
            and scenario.sensors.kind == "pointwise"
            and not scenario.state.complex,
            f"protocol: {protocol} needs real pointwise sensors and bootstrap, guided or euclid-pf",
        )
        _require(summary is None, f"summary: {protocol} sends likelihoods, not beliefs")
        _require(
            (size := math.comb(k * m + 4, 4) - 1) <= _MOST_COEFFICIENTS,
            f"protocol: {protocol} would send {size:,} coefficients in each message",
        )
    elif is_code(summary):
        _require(
            algorithm.filter in _WITH_CUSTOM_SUMMARIES,
            f"summary: your own needs the filter {_either(_WITH_CUSTOM_SUMMARIES)}",
        )
    elif summary is not None or protocol in ("rndex", "atc", "consensus"):
        _require(
            bool(summaries), f"filter: {algorithm.filter} has no belief that a summary could carry"
        )
        _require(
            summary in summaries,
            f"summary: {protocol} with the filter {algorithm.filter} needs {_either(summaries)}",
        )
    _require(
        algorithm.combine != "robust"
        or (summary == "tangent-gaussian" and algorithm.filter not in ("stiefel-ekf", "inertial")),
        "combine: robust needs the summary 'tangent-gaussian' and a particle filter",
    )
    _require(
        algorithm.summary_bits is None or summary != "gaussian",
        "summary_bits: rounding would not keep the summary 'gaussian' positive definite",
    )
    _require(
        algorithm.summary_bits is None or not (is_code(summary) or summary == "bingham"),
        f"summary_bits: the summary '{summary}' is sent as doubles",
    )
    _require(
        summary != "mean" or protocol != "rndex",
        "summary: rndex hands over whole beliefs, and a mean has no covariance",
    )


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise InputError(complaint)


def _either(choices: tuple[str, ...]) -> str:
    return " or ".join(f"'{choice}'" for choice in choices)
