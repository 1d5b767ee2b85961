"""The base class and the limits that all tables of a study file share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_DRAWS = 20_000_000  # of a design that is held in memory
MAX_FLAT_DRAWS = 500_000_000  # of one whose draws follow from their numbers
MAX_PERIODS = 10_000  # of a path or a response

Periods = Annotated[int, Field(ge=1, le=MAX_PERIODS)]


class TomlTable(BaseModel):
    """A TOML table: no unknown keys, no silent conversions."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)
