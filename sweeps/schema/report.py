"""The keys under [report]."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweeps.toml_table import Periods, TomlTable

_KINDS = ("observables", "statistics", "scatter", "fan", "signs", "ranking", "map")


class FigureEntry(TomlTable):
    """[[report.figures]]: a figure that the study asks for."""

    title: str
    observables: list[str] = []  # their paths or responses
    statistics: list[str] = []  # arrays with one axis, drawn along it
    scatter: str | None = None  # an observable's correlation against trade intensity
    fan: str | None = None  # an expression over periods, with its bands
    signs: str | None = None  # the same, as the share of draws with each sign
    ranking: str | None = None  # an expression with one axis, sorted
    map: list[str] = []  # two factors; by default it shows where the model solves
    quantity: str | None = None  # for a map's contours
    claim: str | None = None  # the name of one, for a map's boundary
    opens: bool = False  # the report begins with it
    cases: list[str] | None = None
    scenario: str | None = None
    periods: Periods | None = None
    index: list[str] = []  # observables to show relative to their first period

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in _KINDS) != 1:
            raise ValueError(f"give one of {', '.join(_KINDS[:-1])} and {_KINDS[-1]}")
        if self.map and not len(self.map) == len(set(self.map)) == 2:
            raise ValueError('map names two factors, as in ["alpha", "rho"]')
        if (self.quantity or self.claim) and not self.map:
            raise ValueError("quantity and claim are for a map")
        is_expression = self.fan or self.signs or self.ranking or self.map
        if is_expression and (self.scenario or self.index):
            raise ValueError("scenario and index are for observables; an expression names its own")
        return self

    @property
    def caption(self) -> str:
        """The title, as a sentence."""
        return self.title if self.title.endswith((".", "?", "!")) else f"{self.title}."

    def prefix(self, scenarios: Collection[str]) -> str:
        """Return "path" if `observables` follow one of these scenarios, and else "irf"."""
        return "path" if scenarios and self.scenario in (None, *scenarios) else "irf"


class ComparisonColumn(TomlTable):
    """[[report.comparison.columns]]: one case beside its published values."""

    title: str
    case: str | None = None  # none: published values alone
    published: dict[str, float] = {}
    fitted: list[str] = []
    rows: dict[str, str] | None = None  # other quantities than the table's, under the same names


class Comparison(TomlTable):
    """[report.comparison]: a published table to set results beside."""

    title: str
    note: str = ""
    rows: dict[str, str]
    columns: list[ComparisonColumn]


class Pair(TomlTable):
    """Two countries in the data, for the scatter of correlation against trade intensity."""

    countries: Annotated[list[str], Field(min_length=2, max_length=2)]
    intensity: float = Field(ge=0)
    correlation: float = Field(ge=-1, le=1)


class Estimate(TomlTable):
    """One entry of [report.estimates]: a number from data, which figures show as a band."""

    value: float
    se: float = Field(default=0.0, ge=0)
    label: str = "Data"
    source: str = ""
    pairs: list[Pair] = []  # behind a slope

    @property
    def in_a_sentence(self) -> str:
        """The label, to follow the word "in"."""
        return "the data" if self.label == "Data" else self.label


class Report(TomlTable):
    """[report]: what the report shows, which changes no result."""

    question: str = (
        ""  # the claim that the title asks about, or the output whose drivers it asks for
    )
    outputs: Annotated[list[str], Field(min_length=1)] | None = None
    drop_failed: bool = False
    figures: list[FigureEntry] = []
    comparison: Comparison | None = None
    estimates: dict[str, Estimate] = {}
    labels: dict[str, Annotated[str, Field(min_length=1)]] = {}
    background: str = ""
    cases: dict[str, str] = {}  # a line on each
    references: list[str] = []
    width: float | None = Field(default=None, ge=2.5, le=20)  # inches
    font: Annotated[str, Field(min_length=1)] | None = None
    font_size: float | None = Field(default=None, ge=5, le=14)  # points
