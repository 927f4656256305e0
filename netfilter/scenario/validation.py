"""Checks a scenario against the schema, and words its first fault for the user."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from netfilter.errors import InputError, suggestion
from netfilter.scenario.schema import FORMAT_VERSION, Scenario, Section


def validate(document: dict[str, Any]) -> Scenario:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version: {version} comes from a newer netfilter; this one reads up to "
            f"{FORMAT_VERSION}"
        )
    try:
        return Scenario.model_validate(document)
    except ValidationError as failure:
        raise InputError(_describe(min(failure.errors(), key=_rank))) from None


def _rank(fault: ErrorDetails) -> tuple[bool, bool]:
    """A mistyped key comes before the key that it leaves missing."""
    is_table_read_as_name = fault["loc"][-1:] == ("str",) and isinstance(fault["input"], dict)
    return is_table_read_as_name, fault["type"] != "extra_forbidden"


def _describe(fault: ErrorDetails) -> str:
    path = list(fault["loc"])
    if path[:2] == ["network", "topology"]:
        del path[2:3]  # the member of the union that pydantic tried
    key = ".".join(part for part in path if isinstance(part, str))
    value = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key. {_key_suggestion(path)}"
        case "missing":
            return f"{key}: this key is needed"
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{key}: {value!r} is not known. {suggestion(str(value), choices)}"
        case "value_error":
            return f"{key}.{fault['ctx']['error']}"
        case "model_type" | "dict_type":
            return f"{key}: should be a table, got {value!r}"
    reason = fault["msg"].removeprefix("Input ").replace(" after validation", "")
    return f"{key}: {reason[0].lower()}{reason[1:]}, got {value!r}"


def _key_suggestion(path: list[str | int]) -> str:
    section: type[Section] = Scenario
    for part in path[:-1]:
        section = dict(subsections(section)).get(str(part), section)
    word = str(path[-1])
    if word in Scenario.model_fields:
        return f"Did you mean '{word}' at the top, before any table?"
    for table, other in subsections(Scenario):
        if word in other.model_fields:
            return f"Did you mean '{table}{'.NAME' * (table == 'algorithms')}.{word}'?"
    return suggestion(word, section.model_fields)


def subsections(section: type[Section]) -> Iterator[tuple[str, type[Section]]]:
    """The keys of a section that hold tables, with each table's schema."""
    for key, field in section.model_fields.items():
        for candidate in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(candidate, type) and issubclass(candidate, Section):
                yield key, candidate
