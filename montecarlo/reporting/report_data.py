"""The store as a report sees it: its outputs and factors, with their labels and scales."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from montecarlo.analysis import claims, quantity
from montecarlo.analysis.breakdown import box_of
from montecarlo.analysis.descriptive import rounding_of
from montecarlo.analysis.headlines import Headlines
from montecarlo.reporting.names import Names
from montecarlo.reporting.output import Output
from montecarlo.reporting.wording import (
    listed,
    scale_of,
    value_words,
)
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from sweeps.draws import row
from sweeps.schema.report import Estimate

_MAX_STRATA = 7
_TELLING = 0.2  # the share of the main output's variance, between a factor's values


class ReportData(Headlines):
    """A store with its baseline, or a part of one; `expressions` then are the whole's outputs."""

    def __init__(
        self,
        store: xr.Dataset,
        baseline: xr.Dataset,
        location: str,
        drop_failed: bool,
        expressions: Sequence[str] | None = None,
    ) -> None:
        super().__init__(store, baseline)
        self.location, self._expressions = location, expressions
        self.drop_failed = drop_failed or self.study.report.drop_failed
        self.names = Names(self.description)

    def about(self, expressions: Sequence[str]) -> "ReportData":
        """The same store, with these outputs."""
        return ReportData(self.store, self.baseline, self.location, self.drop_failed, expressions)

    def _part(self, store: xr.Dataset, baseline: xr.Dataset) -> "ReportData":
        expressions = [output.expression for output in self.outputs]
        return ReportData(store, baseline, self.location, self.drop_failed, expressions)

    @cached_property
    def parts(self) -> dict[str, "Subject"]:
        """Each crossed case by its label; without such cases, the whole under an empty one."""
        if not self.cases[1:]:
            return {"": self}
        return {
            self.names.label(case): self._part(store, self.baseline.isel(draw=[k]))
            for k, (case, store) in enumerate(self.split("case").items())
        }

    @cached_property
    def categories(self) -> list[str]:
        """The factors that take a few values which are no numbers."""
        counts = {k: len(set(v[:1000])) for k, v in self.factors.items() if v.dtype == object}
        fills = self.design.is_random_sample or self.design.is_full_factorial
        return [name for name, count in counts.items() if fills and 1 < count <= _MAX_STRATA]

    @cached_property
    def stratifier(self) -> str | None:
        """The one of those that moves the main output so far that pooling over it misleads."""
        values = self.outputs[0].values if self.outputs else None
        if values is None or len(self.factors) < 2 or not self.outputs[0].varies():
            return None
        used, shares = np.isfinite(values), {}
        for name in self.categories:
            codes = np.unique(self.factors[name][used], return_inverse=True)[1]
            means = np.bincount(codes, values[used]) / np.bincount(codes)
            shares[name] = means[codes].var() / values[used].var()
        best = max(shares, key=shares.__getitem__, default=None)
        return best if best and shares[best] > _TELLING else None

    def strata(self, factor: str, *, whole_blocks: bool = False) -> dict[str, "Subject"]:
        """The draws at each of a factor's values, under such labels as "markets = bond"."""
        words = self.names.brief(factor)
        return {
            f"{words} = {self.names.label(value)}": self._part(store, self.baseline)
            for value, store in self.split(factor, whole_blocks=whole_blocks).items()
            if store.sizes["draw"]
        }

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """From data, by quantity: those that the study states, and the slope in its [data]."""
        data, found = self.description.data, dict(self.study.report.estimates)
        if data and data["slope"] is not None:
            own = Estimate(value=data["slope"], se=data["slope_se"] or 0.0)
            found.setdefault(self.measured[1], own)
        return found

    @property
    def measured(self) -> tuple[str | None, str]:
        """The series to set beside the data's output, and its slope."""
        own = self.model.measured
        return (
            (own, f"slope_{own}") if f"slope_{own}" in self.store else (self.model.output, "slope")
        )

    def is_target(self, expression: str) -> bool:
        """Whether the model's values, or each draw's, were chosen to match this quantity."""
        case, refit = next(iter(self.cases), None), self.study.refit
        fits = [fit for fit in self.description.fitted if not fit.cases or case in fit.cases]
        aims = refit.aims_in(case) if refit else ()
        return expression in aims or any(expression in fit.targets for fit in fits)

    @property
    def is_sample(self) -> bool:
        """Whether the draws represent a distribution, so that percentiles mean something."""
        return self.design.has_percentiles

    @property
    def listed_cases(self) -> list[str]:
        """Each draw's label, if the draws are the cases."""
        named = self.labels("case") if self.design.draws_are_cases else []
        return [self.names.label(case) for case in named]

    @cached_property
    def baseline_ok(self) -> bool:
        """Whether the baseline solved."""
        return bool(self.baseline["status"].values[0] == OK)

    def output(self, expression: str) -> Output:
        """Any quantity."""
        values = quantity(self.store, expression)
        scale, units = scale_of(values)
        baseline = float(quantity(self.baseline, expression).values[0])
        title = self.names.title(expression, values.attrs.get("long_name", expression))
        return Output(
            expression,
            title,
            units,
            scale,
            scale * values.values,
            scale * baseline,
            rounding_of(self, values),
        )

    @cached_property
    def outputs(self) -> list[Output]:
        """The numbers that the report is about."""
        if self._expressions is not None:
            return [*map(self.output, self._expressions)]
        outputs = [self.output(e) for e in self.headlines if not self.is_path(e)]
        defined = [o for o in outputs if np.isfinite(o.baseline) or np.isfinite(o.values).any()]
        return outputs if self.study.report.outputs else defined

    @cached_property
    def claims(self) -> xr.Dataset:
        """The study's claims, tested."""
        return claims(self.store)

    def named_draws(self, cases: Sequence[str] | None) -> dict[str, xr.Dataset]:
        """By label: the solved ones among some cases (default all), or else the baseline."""
        source = self.baseline if self.cases else self.store
        known = source["case"].values.tolist() if self.study.cases else []
        solved = [k for k in cases or known if source["status"].values[known.index(k)] == OK]
        draws = {self.names.label(case): source.isel(draw=known.index(case)) for case in solved}
        return draws or {"Baseline": self.baseline.isel(draw=0)}

    def logarithmic(self, factor: str) -> bool:
        """Whether a factor belongs on a logarithmic axis."""
        vary = self.study.vary.get(factor)
        return bool(
            vary and vary.distribution.startswith("log") and self.factors[factor].dtype == float
        )

    def draw_words(self, draw: int) -> str:
        """Of the draw with this number: its case, or the values that are not the baseline's."""
        position = int(np.searchsorted(self.store["draw"].values, draw))
        if self.listed_cases:
            return f"case {self.listed_cases[position]}"
        moved = [
            f"{self.names.brief(name)} = {self.names.label(value_words(value))}"
            for name, value in row(self.factors, position).items()
            if value != self.baseline_of(name)
        ]
        return ", ".join(moved) or "the baseline"

    def which(self, marked: Array) -> str:
        """Some draws in words: by their cases, or by their number and their region."""
        if self.listed_cases:
            cases = [self.listed_cases[k] for k in np.flatnonzero(marked)]
            return f"the case{'s' * (len(cases) > 1)} {listed(cases)}"
        if marked.sum() == self.ok.sum():
            return "every solved draw"
        if marked.sum() == 1:
            draw = int(self.store["draw"].values[marked.argmax()])
            return f"draw {draw}" + f" ({self.draw_words(draw)})" * (len(self.factors) < 8)
        box = box_of(self, marked, self.ok | marked)
        where = (
            f", mostly with {self.names.region(box.words)}" if box and box.coverage > 0.5 else ""
        )
        return f"{marked.sum():,} draws{where}"

    def some_draws(self, most: int) -> Array:
        """The solved draws: all of them, or the first `most` of a random design, or a spread."""
        solved = np.flatnonzero(self.ok)
        if self.design.has_random_order:
            return solved[:most]
        return (
            solved
            if len(solved) <= most
            else np.sort(np.random.default_rng(0).choice(solved, most, replace=False))
        )


Parts = Mapping[str, ReportData]  # cases, values of a factor or stores, by their labels
