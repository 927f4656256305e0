"""Checks a scenario against the schema, and words its first fault for the user."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from netfilter.errors import InputError, suggestion
from netfilter.scenario.combinations import check_combination
from netfilter.scenario.schema import FORMAT_VERSION, Network, Scenario, Section


def validate(document: dict[str, Any]) -> Scenario:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version: {version} comes from a newer netfilter; this one reads up to "
            f"{FORMAT_VERSION}"
        )
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as failure:
        raise InputError(_describe(min(failure.errors(), key=_rank))) from None
    check_combination(scenario)
    return scenario


def validate_network(table: dict[str, Any]) -> Network:
    try:
        return Network.model_validate(table)
    except ValidationError as failure:
        fault = min(failure.errors(), key=_rank)
        fault["loc"] = ("network", *fault["loc"])
        raise InputError(_describe(fault)) from None


def _rank(fault: ErrorDetails) -> tuple[bool, bool]:
    """A mistyped key comes before the key that it leaves missing."""
    is_table_read_as_name = fault["loc"][-1:] == ("str",) and isinstance(fault["input"], dict)
    return is_table_read_as_name, fault["type"] != "extra_forbidden"


def _describe(fault: ErrorDetails) -> str:
    path = list(fault["loc"])
    # Pydantic's path also names the member of a union that it tried.
    kind = path.pop(1) if path[0] in ("motion", "sensors") and path[1:] else None
    if path[:2] == ["network", "topology"]:
        del path[2:3]
    key = ".".join(part for part in path if isinstance(part, str))
    value = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key. {_key_suggestion(path, kind)}"
        case "missing":
            return f"{key}: this key is needed"
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{key}: {value!r} is not known. {suggestion(str(value), choices)}"
        case "string_pattern_mismatch" if path[-1] == "code":
            return f"{key}: should have the form FILE.py:NAME, got {value!r}"
        case "string_pattern_mismatch":
            roles = suggestion(value, ["time", "gyr", "acc", "mag", "quat", "movement"])
            return f"recording.columns: '{value}' is not known. {roles}"
        case "union_tag_invalid":
            tag, choices = (
                fault["ctx"]["tag"],
                fault["ctx"]["expected_tags"].replace("'", "").split(", "),
            )
            return f"{key}.kind: {tag!r} is not known. {suggestion(tag, choices)}"
        case "value_error":
            return f"{key}.{fault['ctx']['error']}"
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"{key}: should be a table, got {value!r}"
    reason = fault["msg"].removeprefix("Input ").replace(" after validation", "")
    return f"{key}: {reason[0].lower()}{reason[1:]}, got {value!r}"


def _key_suggestion(path: list[str | int], kind: object) -> str:
    sections: list[type[Section]] = [Scenario]
    for part in path[:-1]:
        sections = [inner for key, inner in subsections(sections[0]) if key == part] or sections
    section = next((s for s in sections if kind in kinds(s)), sections[0])
    word = str(path[-1])
    if owner := next((s for s in sections if word in s.model_fields), None):
        return f"It belongs to the kind '{kinds(owner)[0]}'."
    if word in Scenario.model_fields:
        return f"Did you mean '{word}' at the top, before any table?"
    for table, other in subsections(Scenario):
        if word in other.model_fields:
            return f"Did you mean '{table}{'.NAME' * (table == 'algorithms')}.{word}'?"
    return suggestion(word, section.model_fields)


def kinds(section: type[Section]) -> tuple[str, ...]:
    """The values of `kind` that select a section."""
    field = section.model_fields.get("kind")
    return typing.get_args(field.annotation) if field else ()


def subsections(section: type[Section]) -> Iterator[tuple[str, type[Section]]]:
    """The keys of a section that hold tables, with each table's schema."""
    for key, field in section.model_fields.items():
        for candidate in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(candidate, type) and issubclass(candidate, Section):
                yield key, candidate
