"""What all tables of a scenario have in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Code = Annotated[str, Field(pattern=r"^.+:[^:]+$")]


def is_code(value: object) -> bool:
    """Tell whether a value names a user's code, as FILE.py:NAME or MODULE:NAME."""
    return isinstance(value, str) and ":" in value


class Section(BaseModel):
    # The docs read each key's docstring themselves. Pydantic would, but slowly and at every start.
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )
