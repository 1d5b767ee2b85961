"""A model without time, such as a trade counterfactual, that solves many draws at once."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.interface.parameters import Parametrised


class Result(NamedTuple):
    """An array that each draw stores."""

    meaning: str
    dims: tuple[str, ...]
    units: str | None = "fraction"


class StaticModel(Parametrised, ABC):
    """Each instance is one draw. Reports lead with the first of its `results`."""

    results: ClassVar[Mapping[str, Result]]
    failures: ClassVar[tuple[str, ...]] = ()  # its own causes, beside the usual statuses

    @property
    def caveats(self) -> Sequence[str]:
        """Sentences that the run and the report print."""
        return ()

    @abstractmethod
    def axes(self) -> dict[str, Sequence[str]]:
        """The labels of the results' axes."""

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """A key that is equal for draws that can be solved together."""

    @property
    @abstractmethod
    def group_size(self) -> int:
        """How many such draws are best solved at once."""

    @classmethod
    @abstractmethod
    def solve(cls, draws: Sequence[Self]) -> tuple[dict[str, Array], dict[int, SolveFailure]]:
        """The results [draw, ...] of draws with one `structure`, and the failures by position."""
