"""Checks one table of a scenario against its schema, and notes its faults."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from netfilter.scenario.choices import KEYS, choose, section_for
from netfilter.scenario.faults import Fault
from netfilter.scenario.schema import Section


def with_parts(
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
    return validated(section_for(base, choices), table, path, faults)


def validated(
    section: type[Section], table: dict[str, Any], path: tuple[str, ...], faults: list[Fault]
) -> Any:
    """Note a table's faults, and give a stand-in for it so that the others are checked too."""
    try:
        return section.model_validate(table)
    except ValidationError as failure:
        faults += [Fault(path, section, details) for details in failure.errors()]
        return section.model_construct()
