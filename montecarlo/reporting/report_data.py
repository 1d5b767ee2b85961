"""A store as the report sees it: its outputs and factors, with their labels and scales."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from montecarlo.analysis import claims, quantity
from montecarlo.analysis.breakdown import box_of, claims_in, status_totals
from montecarlo.analysis.descriptive import Rounding, correlation_ratio
from montecarlo.analysis.expressions import compared_in, same_expression, threshold_of
from montecarlo.analysis.headlines import Headlines
from montecarlo.analysis.stream import Stream, Totals
from montecarlo.analysis.sweep import Sweep
from montecarlo.reporting.wording import (
    Names,
    lower_first,
    rounded,
    scale_of,
    value_words,
    with_aside,
)
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed
from sweeps.draws import row
from sweeps.schema.report import Estimate

_MAX_STRATA = 7
_MAX_ASKED = 4  # outputs that claims and experiments put before the default ones
_MAX_POOLED_SHARE = 0.2  # of the main output's variance that lies between a factor's values


@dataclass(frozen=True)
class Output:
    """One number a draw, scaled for display; NaN where the draw is not solved."""

    expression: str
    title: str
    units: str
    scale: float
    values: Array
    baseline: float
    rounding: Rounding

    @property
    def finite(self) -> Array:
        """Its values in the draws that have one."""
        return self.values[np.isfinite(self.values)]

    def varies(self, draws: Array | slice = np.s_[:]) -> bool:
        """Return whether it differs by more than rounding among these draws, by default all."""
        values = self.values[draws]
        finite = values[np.isfinite(values)] / self.scale
        return bool(finite.size and self.rounding.exceeded_by(finite))

    @property
    def label(self) -> str:
        """Its title with its units."""
        return with_aside(self.title, self.units)

    @property
    def phrase(self) -> str:
        """Its name within a sentence."""
        is_name = self.title == self.expression or self.title.startswith("$")
        return self.title if is_name else f"the {lower_first(self.title)}"

    def words(self, value: float, spread: float = 0.0) -> str:
        """Format a scaled value with its units, and only the digits that its `spread` merits."""
        units = self.units if self.units == "%" else f" {self.units}".rstrip()
        return rounded(value, spread) + units


class Summary(NamedTuple):
    """An output over the draws that have a value."""

    draws: int
    mean: float
    sd: float
    lowest: float
    highest: float


class ReportData(Headlines):
    """What every section is given: a store, or a part of one, with its baseline.

    Of a long store, `store` has only the first draws. `whole` has all, for sums over them.
    """

    MAX_BAND_DRAWS = 5000

    def __init__(
        self, store: xr.Dataset, baseline: xr.Dataset, location: str, drop_failed: bool
    ) -> None:
        super().__init__(store, baseline)
        self.whole = Stream(store)
        self.location = location
        self.drop_failed = drop_failed or self.study.report.drop_failed
        self.names = Names(self.description)
        self.baseline_ok = bool(baseline["status"].values[0] == OK)
        self.case = self.cases[0] if self.cases else None
        # Each draw's label, if the draws are the cases.
        cases = self.labels("case") if self.design.draws_are_cases else []
        self.listed_cases = [self.names.label(case) for case in cases]

    def part(
        self, store: xr.Dataset, baseline: xr.Dataset, expressions: Sequence[str] = ()
    ) -> "ReportData":
        """Return the same for some of the draws, about these outputs or else the same ones."""
        part = ReportData(store, baseline, self.location, self.drop_failed)
        part.outputs = list(map(part.output, expressions or [o.expression for o in self.outputs]))
        return part

    @cached_property
    def parts(self) -> "Parts":
        """Each crossed case by its label; without such cases, the whole under an empty label."""
        if len(self.cases) < 2:
            return {"": self}
        return {
            self.names.label(case): self._where("case", case, self.baseline.isel(draw=[k]))
            for k, case in enumerate(self.cases)
        }

    def _where(
        self, factor: str, value: Any, baseline: xr.Dataset, *, whole_blocks: bool = False
    ) -> "ReportData":
        part = self.part(self.select(factor, value, whole_blocks=whole_blocks), baseline)
        if self.whole.is_long:
            part.whole = self.whole.where(factor, value, whole_blocks=whole_blocks)
        return part

    @cached_property
    def status_counts(self) -> Array:
        """How many of all the draws have each status code."""
        totals = self.whole.total(status_totals) if self.whole.is_long else status_totals(self)
        return totals["count"]

    def summary(self, output: Output) -> Summary:
        """Summarise an output over all the draws that have a value, as some must."""
        centre = output.finite.mean()
        expression, scale = output.expression, output.scale

        def sums(y: Array) -> Totals:
            y = y[np.isfinite(y)]
            moments = {"sum": (y - centre).sum(), "squares": ((y - centre) ** 2).sum()}
            ends = {"min_y": y.min(initial=np.inf), "max_y": y.max(initial=-np.inf)}
            return {"count": len(y), **moments, **ends}

        def in_span(span: Sweep) -> Totals:
            return sums(scale * quantity(span.store, expression).values)

        totals = self.whole.total(in_span) if self.whole.is_long else sums(output.values)
        n = int(totals["count"])
        shift = totals["sum"] / n
        sd = np.sqrt(max(0.0, totals["squares"] - n * shift**2) / max(1, n - 1))
        return Summary(n, centre + shift, sd, totals["min_y"], totals["max_y"])

    @cached_property
    def categories(self) -> list[str]:
        """The categorical factors that have few enough values to report on each."""
        if not (self.design.is_random_sample or self.design.is_full_factorial):
            return []
        counts = {k: len(set(v[:1000])) for k, v in self.factors.items() if v.dtype == object}
        return [name for name, count in counts.items() if 1 < count <= _MAX_STRATA]

    @cached_property
    def stratifier(self) -> str | None:
        """The category, if any, that moves the main output so far that pooling over it misleads."""
        if not self.outputs or len(self.factors) < 2 or not self.outputs[0].varies():
            return None
        y = self.outputs[0].values
        shares = {name: correlation_ratio(self.factors[name], y) for name in self.categories}
        best = max(shares, key=shares.__getitem__, default=None)
        return best if best and shares[best] > _MAX_POOLED_SHARE else None

    def strata(self, factor: str, *, whole_blocks: bool = False) -> "Parts":
        """Split the draws by a factor's values, under such labels as "markets = bond"."""
        words = self.names.brief(factor)
        strata = {
            value: self._where(factor, value, self.baseline, whole_blocks=whole_blocks)
            for value in self.levels(factor, whole_blocks=whole_blocks)
        }
        return {f"{words} = {self.names.label(k)}": s for k, s in strata.items() if len(s.status)}

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """Estimates from data, by quantity: those that the study states, and its [data]'s slope."""
        estimates = dict(self.study.report.estimates)
        if (data := self.description.data) and data["slope"] is not None:
            slope = Estimate(value=data["slope"], se=data["slope_se"] or 0.0)
            estimates.setdefault(self.measured[1], slope)
        return estimates

    @property
    def measured(self) -> tuple[str | None, str]:
        """The series to set beside the data's output, and the name of its slope."""
        slope = f"slope_{self.model.measured}"
        return (self.model.measured, slope) if slope in self.store else (self.model.output, "slope")

    @property
    def calendar_note(self) -> str:
        """A sentence for a caption, if figures date the periods that claims count from 0."""
        start = self.model.first_period
        return f" Claims count periods from 0, which is {start} here." if start else ""

    def is_target(self, expression: str) -> bool:
        """Return whether the model's values, or each draw's, were chosen to match a quantity."""
        fits = [fit for fit in self.description.fitted if not fit.cases or self.case in fit.cases]
        targets = self.study.refit.targets_in(self.case) if self.study.refit else ()
        return expression in targets or any(expression in fit.targets for fit in fits)

    def output(self, expression: str) -> Output:
        """Evaluate any quantity, in the draws and at the baseline."""
        array = quantity(self.store, expression)
        scale, units = scale_of(array)
        baseline = scale * float(quantity(self.baseline, expression).values[0])
        title = self.names.title(expression, array.attrs.get("long_name", expression))
        rounding = Rounding.of(self.model, array)
        return Output(expression, title, units, scale, scale * array.values, baseline, rounding)

    @cached_property
    def outputs(self) -> list[Output]:
        """The quantities that the report is about, beginning with what the study asks."""
        named = self.study.report.outputs or []
        asked = [self.study.report.question] if self.asks_what_drives else []
        asked += self._claimed(self.asked_claims[:1] if named else self.asked_claims)
        if not named:
            asked += self._of_experiments()
        # The study's own spelling of an expression is the one that may have a label.
        spellings = [*self.headlines, *self.study.report.labels, *self.study.report.estimates]
        asked = [next((s for s in spellings if same_expression(s, e)), e) for e in asked if e]
        expressions = dict.fromkeys([*asked[:_MAX_ASKED], *self.headlines])
        outputs = [self.output(e) for e in expressions if not self.is_path(e)]
        return [
            o for o in outputs if o.expression in named or np.isfinite(o.baseline) or o.finite.size
        ]

    @property
    def asks_what_drives(self) -> bool:
        """Whether the study's question is what drives an output, and not whether a claim holds."""
        question = self.study.report.question
        return bool(question) and question not in self.study.claims

    @property
    def asked_claims(self) -> list[str]:
        """The names of the claims, with the study's question first."""
        return sorted(self.study.claims, key=lambda name: name != self.study.report.question)

    def _claimed(self, names: Sequence[str]) -> list[str]:
        """Return the results that these claims compare, if they are one number a draw."""
        found = []
        for expression in (e for k in names for e in compared_in(self.study.claims[k].holds)):
            if expression not in self.description.factors:
                with suppress(InputError):
                    quantity(self.baseline, expression)
                    found.append(expression)
        return list(dict.fromkeys(found))

    def _of_experiments(self) -> list[str]:
        """Return the welfare gains that the study asks for, and then its own quantities."""
        gains = [self.main_path(k, "welfare") for k, e in self.study.paths.items() if e.welfare]
        found = list(filter(None, gains[:1]))
        for name in self.study.quantities:
            with suppress(InputError):
                quantity(self.baseline, name)
                found.append(name)
        return found

    @property
    def claim_is_about_main_output(self) -> bool:
        """Whether the first claim is one inequality between the main output and a number."""
        claims = self.asked_claims[:1]
        return bool(self.outputs and set(claims) & self.thresholds(self.outputs[0]).keys())

    def thresholds(self, output: Output) -> dict[str, float]:
        """Return the scaled number with which each claim on this output compares it."""
        found = {name: threshold_of(claim.holds) for name, claim in self.study.claims.items()}
        return {
            name: output.scale * sides[1]
            for name, sides in found.items()
            if sides and same_expression(sides[0], output.expression)
        }

    @cached_property
    def claims(self) -> xr.Dataset:
        """The study's claims, tested on the draws in `store`."""
        return claims(self.store)

    @cached_property
    def claims_in_all(self) -> xr.Dataset:
        """The same, tested on all the draws."""
        return claims_in(self.whole) if self.whole.is_long else self.claims

    def overall(self, moment: str) -> str | None:
        """Name the array with a moment's mean over the core, or the moment if it has no country."""
        name = f"mean_{moment}" if f"mean_{moment}" in self.store else moment
        is_overall = name in self.store and {*self.store[name].dims} <= {"draw", "shock", "lead"}
        return name if is_overall else None

    def named_draws(self, cases: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
        """Return the solved ones of some cases (default: all) by label, or else the baseline."""
        source = self.baseline if self.cases else self.store
        known = source["case"].values.tolist() if self.study.cases else []
        solved = [k for k in cases or known if source["status"].values[known.index(k)] == OK]
        draws = {self.names.label(case): source.isel(draw=known.index(case)) for case in solved}
        return draws or {"Baseline": self.baseline.isel(draw=0)}

    def describe_draw(self, draw: int, factors: Sequence[str] = ()) -> str:
        """Name a draw's case, or its values that are not the baseline's, of some or all factors."""
        position = int(np.searchsorted(self.store["draw"].values, draw))
        if self.listed_cases:
            return f"case {self.listed_cases[position]}"
        values = row(self.factors, position)
        moved = [name for name, value in values.items() if value != self.baseline_of(name)]
        named = [name for name in factors if name in moved] or moved
        words = ", ".join(
            f"{self.names.brief(name)} = {self.names.label(value_words(values[name]))}"
            for name in named
        )
        if len(named) < len(moved):
            words += f"; {counted(len(moved) - len(named), 'other factor')} moved too"
        return words or "the baseline"

    def describe_draws(self, marked: Array) -> str:
        """Describe some draws: by their cases, or by their number and their region."""
        if self.listed_cases:
            cases = [self.listed_cases[k] for k in np.flatnonzero(marked)]
            return f"the {'cases' if len(cases) > 1 else 'case'} {listed(cases, 5)}"
        if marked.sum() == self.ok.sum():
            return "every solved draw"
        if marked.sum() == 1:
            draw = int(self.store["draw"].values[marked.argmax()])
            values = self.describe_draw(draw) if len(self.factors) < 8 else ""
            return with_aside(f"draw {draw}", values)
        box = box_of(self, marked, self.ok | marked)
        if box and box.coverage > 0.5:
            return f"{marked.sum():,} draws, mostly with {self.names.region(box.words)}"
        return f"{marked.sum():,} draws"

    def subsample(self, limit: int) -> Array:
        """Return the positions of at most `limit` solved draws that represent them all."""
        solved = np.flatnonzero(self.ok)
        if self.design.has_random_order or len(solved) <= limit:
            return solved[:limit]
        return np.sort(np.random.default_rng(0).choice(solved, limit, replace=False))

    @cached_property
    def band_draws(self) -> Array:
        """The draws from which figures take percentile bands; none unless they are one sample."""
        has_bands = self.design.has_percentiles and len(self.cases) < 2 and self.ok.sum() > 1
        return self.subsample(self.MAX_BAND_DRAWS if has_bands else 0)


Parts = Mapping[str, ReportData]  # cases, values of a factor or stores, by their labels


def first(parts: Parts) -> ReportData:
    """Return the first part, which stands for all in their design, factors and names."""
    return next(iter(parts.values()))
