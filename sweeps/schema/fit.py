"""The keys under [fit]."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from sweeps.toml_table import TomlTable


class Bounds(TomlTable):
    """One entry of [fit.parameters]. With `cases`, it is free in those alone."""

    low: float
    high: float
    cases: Annotated[list[str], Field(min_length=1)] | None = None


class Target(TomlTable):
    """One entry of [fit.targets]: a value, or one for each of some cases."""

    value: float | Annotated[dict[str, float], Field(min_length=1)]
    tolerance: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_bare_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}

    def unit(self, value: float) -> float:
        """Return the scale of a residual from `value`: the tolerance, by default 1% of it."""
        return self.tolerance or 0.01 * (abs(value) or 1)


class Fit(TomlTable):
    """[fit]: what `montecarlo fit` chooses, and what it aims at. Runs do so with `each_draw`."""

    parameters: Annotated[dict[str, Bounds], Field(min_length=1)]
    targets: Annotated[dict[str, Target], Field(min_length=1)]
    starts: int = Field(default=4, ge=1, le=1000)
    each_draw: bool = False

    def free_in(self, case: str | None) -> dict[str, Bounds]:
        """Return the parameters that are free in a case; None stands for a study without cases."""
        return {k: b for k, b in self.parameters.items() if b.cases is None or case in b.cases}

    def targets_in(self, case: str | None) -> dict[str, float]:
        """Return the target values in a case; None stands for a study without cases."""
        return {
            name: target.value[case or ""] if isinstance(target.value, dict) else target.value
            for name, target in self.targets.items()
            if not isinstance(target.value, dict) or case in target.value
        }
