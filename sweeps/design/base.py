"""What the rest of the code may ask of a design."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from solvers.interface.arrays import Array
from sweeps.draws import Draws
from sweeps.factors import Factor, Vary
from sweeps.toml_table import MAX_DRAWS, MAX_FLAT_DRAWS, TomlTable


class Design(TomlTable, defer_build=True):
    """The [design] table. Each method is a subclass, which lays out draws and describes them.

    All methods' keys are declared here, because a store records them all.
    """

    method: str = "baseline"
    n: int | None = Field(default=None, ge=1, le=MAX_FLAT_DRAWS)
    second_order: bool = False
    levels: int = Field(default=4, ge=2, le=1000)
    scrambles: int = Field(default=1, ge=1, le=1000)
    file: str | None = None
    thin: int = Field(default=1, ge=1)
    ignore: list[str] = Field(default=[])
    folder: str | None = None
    drop: float | None = Field(default=None, ge=0, lt=1)
    tolerance: float = Field(default=0.01, ge=1e-4, le=0.5)
    max_draws: int = Field(default=20_000, ge=50, le=MAX_DRAWS)
    # An adaptive run's state, not a setting. It is a key because stores record it as one.
    blocks: int = Field(default=0, ge=0, le=MAX_DRAWS, multiple_of=8)

    name: ClassVar[str]  # the `method` that selects this class
    design_keys: ClassVar[tuple[str, ...]] = ("n",)  # the keys above that it uses
    required_key: ClassVar[str | None] = None
    factor_keys: ClassVar[tuple[str, ...]] = ()  # any of "group", "correlation" and "points"
    needs_mode: ClassVar[bool] = False

    # How the draws are laid out.
    layout: ClassVar[str] = "by a design of our own"  # for a paper: "We vary 3 parameters ..."
    varies_factors: ClassVar[bool] = True
    draws_are_cases: ClassVar[bool] = False  # otherwise each case gets all the draws
    is_posterior: ClassVar[bool] = False  # its rows come from a Dynare estimation
    moves_one_factor: ClassVar[bool] = False  # a draw leaves all the others at the baseline
    is_full_factorial: ClassVar[bool] = False  # it has every combination of the factors' points
    block_moves_every_factor: ClassVar[bool] = False  # so no block holds a factor fixed
    is_extensible: ClassVar[bool] = False  # a larger n begins with a smaller n's draws
    is_flat: ClassVar[bool] = False  # a draw follows from its number, so none is held in memory
    runs_in_rounds: ClassVar[bool] = False  # the run chooses its size, from the results so far

    # What can be inferred from them.
    is_sampled: ClassVar[bool] = False  # a pattern among the draws may be due to chance
    has_percentiles: ClassVar[bool] = False  # the draws follow the factors' distribution
    has_sampling_error: ClassVar[bool] = False  # its clusters are independent, which gives one
    has_random_order: ClassVar[bool] = False  # the first draws are like the rest
    is_always_streamed: ClassVar[bool] = False  # see `analysis.stream.streaming`
    has_dependent_factors: ClassVar[bool] = False  # even if [vary] states no correlation
    default_estimator: ClassVar[str | None] = None  # of sensitivity indices
    is_on_coarse_grid: ClassVar[bool] = False  # although its draws are random
    population: ClassVar[str] = "the parameter space"  # what a share of the draws is a share of

    @classmethod
    def of(cls, **keys: Any) -> Self:
        """Build this design from its keys."""
        return cls(method=cls.name, **keys)

    @property
    def is_random_sample(self) -> bool:
        """Whether the draws are a random sample of the factors' distribution."""
        return self.has_percentiles and self.has_sampling_error

    @property
    def is_baseline_only(self) -> bool:
        """Whether the only draw is the baseline."""
        return not (self.varies_factors or self.draws_are_cases)

    @property
    def fills_space(self) -> bool:
        """Whether factors vary jointly, so that the draws cover the plane of any two."""
        return self.varies_factors and not self.moves_one_factor

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in self.model_dump(exclude_defaults=True, exclude={"method", *self.design_keys}):
            raise ValueError(f"{key} has no meaning for the method {self.method!r}")
        if self.required_key and getattr(self, self.required_key) is None:
            raise ValueError(f"the method {self.method!r} needs {self.required_key}")
        return self

    def check_tables(self, vary: Mapping[str, Vary], cases: Collection[str]) -> None:
        """Raise `ValueError` if the study's [vary] and [cases] do not suit this design."""
        if vary and not self.varies_factors:
            raise ValueError(
                f"[vary] would be ignored, since the design's method is {self.method!r}; "
                'choose one that samples, such as [design] method = "one-at-a-time"'
            )
        if self.varies_factors and not vary:
            raise ValueError(f"the method {self.method!r} needs at least one entry in [vary]")
        if self.draws_are_cases and not cases:
            raise ValueError(f'[design] method = "{self.method}" needs [cases.NAME] tables')

    def draw(self, factors: Mapping[str, Factor], given: Draws, seed: int) -> Draws:
        """Lay out the draws. `given` has those that the study spells out, and the baseline."""
        return given

    def sample_size(self, vary: Mapping[str, Vary]) -> int:
        """Return the number of draws if `n` sets the size of a sample, and otherwise 0."""
        return 0

    def block_size(self, vary: Mapping[str, Vary]) -> int:
        """Return how many consecutive draws an estimator needs together."""
        return 1

    def clusters(self, draws: Array, vary: Mapping[str, Vary]) -> Array:
        """Label these draw numbers, so that draws with values in common share a label."""
        return draws // self.block_size(vary)

    def is_intact(self, draws: Array, vary: Mapping[str, Vary]) -> bool:
        """Return whether a selection of draw numbers consists of whole blocks."""
        size = self.block_size(vary)
        starts = draws[::size, None] // size * size
        return np.array_equal(draws, (starts + np.arange(size)).ravel())

    def phases(self) -> "list[Design]":
        """Return the designs whose draws, one after the other, make up this one's."""
        return [self]
