"""What all tables of a scenario have in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Code = Annotated[str, Field(pattern=r"^.+:[^:]+$")]


def is_code(value: object) -> bool:
    """Tell whether a value names a user's code, as FILE.py:NAME or MODULE:NAME."""
    return isinstance(value, str) and ":" in value


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )
