"""The kinds of value that keys share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator


def _listed(item: Any, depth: int) -> BeforeValidator:
    """Accept one item, itself `depth` lists deep, in place of a list of them."""

    def wrap(value: Any) -> Any:
        inner = value
        for _ in range(depth):
            inner = inner[0] if isinstance(inner, list) and inner else None
        return value if isinstance(inner, list) else [value]

    return BeforeValidator(wrap, json_schema_input_type=item | list[item])


def is_code(value: object) -> bool:
    """Whether a value names a user's code, as FILE.py:NAME or MODULE:NAME."""
    return isinstance(value, str) and ":" in value


def or_code(choices: Any) -> WrapValidator:
    return WrapValidator(
        lambda value, check: value if is_code(value) else check(value),
        json_schema_input_type=choices | Code,
    )


Code = Annotated[str, Field(pattern=r"^.+:[^:]+$")]
Positive = Annotated[float, Field(gt=0, le=1e3)]
Count = Annotated[int, Field(ge=1)]
NodeName = Annotated[
    str,
    BeforeValidator(lambda n: str(n) if type(n) is int else n, json_schema_input_type=str | int),
]
Matrices = Annotated[list[list[list[float]]], _listed(list[list[float]], 2), Field(min_length=1)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Snr = Annotated[list[Decibels], _listed(float, 0), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )
