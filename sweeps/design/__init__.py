"""The designs that a study can name. To add one, write its class and list it in `DESIGNS`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from solvers.interface.errors import unknown
from sweeps.design import adaptive, grids, indices, listed, sampled
from sweeps.design.base import Design

DESIGNS: list[type[Design]] = [
    listed.BaselineDesign,
    grids.OneAtATimeDesign,
    grids.GridDesign,
    sampled.RandomDesign,
    sampled.QuasiRandomDesign,
    sampled.LatinDesign,
    indices.SobolDesign,
    indices.MorrisDesign,
    indices.FastDesign,
    listed.CasesDesign,
    listed.TableDesign,
    listed.ChainsDesign,
    listed.LaplaceDesign,
    adaptive.AdaptiveDesign,
]


class _UnknownDesign(Design):
    """Reports a misspelt method together with the table's other mistakes."""

    @field_validator("method")
    @classmethod
    def _reject(cls, method: str) -> str:
        raise ValueError(unknown("value", method, [design.name for design in DESIGNS]))


def parse_design(keys: Any) -> Any:
    """Turn a [design] table into an instance of its method's class; pass on anything else."""
    if not isinstance(keys, dict):
        return keys
    method = keys.get("method", listed.BaselineDesign.name)
    return next((d for d in DESIGNS if d.name == method), _UnknownDesign).model_validate(keys)


AnyDesign = Annotated[Design, BeforeValidator(parse_design)]
