"""The keys under [report]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sweeps.toml_table import Periods, TomlTable


class FigureEntry(TomlTable):
    """[[report.figures]]: a figure that the study asks for."""

    title: str
    observables: list[str] = []  # their paths
    statistics: list[str] = []  # arrays with one axis, drawn along it
    scatter: str | None = None  # an observable's correlation against trade intensity
    cases: list[str] | None = None
    scenario: str | None = None
    periods: Periods | None = None
    index: list[str] = []  # observables to show relative to their first period

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if sum(map(bool, [self.observables, self.statistics, self.scatter])) != 1:
            raise ValueError("give one of observables, statistics and scatter")
        return self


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


class Estimate(TomlTable):
    """One entry of [report.estimates]: a number from data, which figures show as a band."""

    value: float
    se: float = Field(default=0.0, ge=0)
    label: str = "Data"


class Report(TomlTable):
    """[report]: what the report shows, which changes no result."""

    outputs: Annotated[list[str], Field(min_length=1)] | None = None
    drop_failed: bool = False
    figures: list[FigureEntry] = []
    comparison: Comparison | None = None
    estimates: dict[str, Estimate] = {}
    labels: dict[str, Annotated[str, Field(min_length=1)]] = {}
    width: float | None = Field(default=None, ge=2.5, le=20)  # inches
    font: Annotated[str, Field(min_length=1)] | None = None
    font_size: float | None = Field(default=None, ge=5, le=14)  # points
