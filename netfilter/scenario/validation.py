"""Checks a scenario against the schema that its parts declare."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from netfilter import catalog
from netfilter.errors import InputError
from netfilter.scenario.checking import check_scenario
from netfilter.scenario.choices import ALGORITHM_KINDS, KEYS, choose, section_for
from netfilter.scenario.faults import Fault, describe_first
from netfilter.scenario.schema import (
    FORMAT_VERSION,
    Algorithm,
    Network,
    OfKind,
    Scenario,
    Section,
    State,
)

_DEFAULT_KINDS = {"motion": "vmf-walk", "sensors": "pointwise"}


def validate(document: dict[str, Any]) -> Scenario:
    """Turn a parsed file into a scenario, or raise `InputError` about its first fault."""
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version: {version} comes from a newer netfilter; this one reads up to "
            f"{FORMAT_VERSION}"
        )
    faults: list[Fault] = []
    document = dict(document)
    if isinstance(table := document.get("state"), dict):
        document["state"] = _with_parts(State, table, ("state",), ["manifold"], faults)
    for kind, default in _DEFAULT_KINDS.items():
        if isinstance(table := document.get(kind), dict):
            table = {"kind": catalog.CUSTOM if "code" in table else default} | table
            document[kind] = _with_parts(OfKind, table, (kind,), [kind], faults)
    if isinstance(algorithms := document.get("algorithms"), dict):
        document["algorithms"] = {
            name: _algorithm(name, table, faults) for name, table in algorithms.items()
        }
    scenario = _validated(Scenario, document, (), faults)
    if faults:
        raise InputError(describe_first(faults))
    check_scenario(scenario)
    return scenario


def validate_network(table: dict[str, Any]) -> Network:
    faults: list[Fault] = []
    network = _validated(Network, table, ("network",), faults)
    if faults:
        raise InputError(describe_first(faults))
    return network


def _algorithm(name: str, table: Any, faults: list[Fault]) -> Any:
    if not isinstance(table, dict):
        return table
    given = {key: value for key, value in table.items() if value is not None}
    return _with_parts(Algorithm, given, ("algorithms", name), ALGORITHM_KINDS, faults)


def _with_parts(
    base: type[Section],
    table: dict[str, Any],
    path: tuple[str, ...],
    kinds: Sequence[str],
    faults: list[Fault],
) -> Any:
    """Validate a table against the keys of the parts that it names."""
    names = {kind: table.get(KEYS[kind], base.model_fields[KEYS[kind]].default) for kind in kinds}
    choices = [
        choose(kind, name, ".".join(map(str, path)))
        for kind, name in names.items()
        if isinstance(name, str)
    ]
    return _validated(section_for(base, choices), table, path, faults)


def _validated(
    section: type[Section], table: dict[str, Any], path: tuple[str, ...], faults: list[Fault]
) -> Any:
    """Note a table's faults, and give a stand-in for it so that the others are checked too."""
    try:
        return section.model_validate(table)
    except ValidationError as failure:
        faults += [Fault(path, section, details) for details in failure.errors()]
        return section.model_construct()
