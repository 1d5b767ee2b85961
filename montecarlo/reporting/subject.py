"""The store as a report sees it: its outputs and factors, with their labels and scales."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.analysis import claims, quantity
from montecarlo.analysis.breakdown import box_of
from montecarlo.analysis.rounding import rounding_of
from montecarlo.analysis.sweep import RANDOM_DESIGNS, SAMPLES, Sweep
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

_MOST_OUTPUTS = 6
_MOST_OWN = 4  # statistics of a user's model, beside those
_MOST_STRATA = 7
_TELLING = 0.2  # the share of the main output's variance, between a factor's values


class Subject(Sweep):
    """A store with its baseline, or a part of one; `expressions` then are the whole's outputs."""

    def __init__(
        self,
        store: xr.Dataset,
        baseline: xr.Dataset,
        location: str,
        drop_failed: bool,
        expressions: Sequence[str] | None = None,
    ) -> None:
        super().__init__(store)
        self.baseline, self.location, self._expressions = baseline, location, expressions
        self.study, self.model = self.description.study, self.description.model
        self.drop_failed = drop_failed or self.study.report.drop_failed
        self.names = Names(self.description)

    def about(self, expressions: Sequence[str]) -> "Subject":
        """The same store, with these outputs."""
        return Subject(self.store, self.baseline, self.location, self.drop_failed, expressions)

    def _part(self, store: xr.Dataset, baseline: xr.Dataset) -> "Subject":
        expressions = [output.expression for output in self.outputs]
        return Subject(store, baseline, self.location, self.drop_failed, expressions)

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
        fills = self.design.method in (*RANDOM_DESIGNS, "grid")
        return [name for name, count in counts.items() if fills and 1 < count <= _MOST_STRATA]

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
        return self.design.method in SAMPLES

    @property
    def listed_cases(self) -> list[str]:
        """Each draw's label, if the draws are the cases."""
        named = self.labels("case") if self.design.method == "cases" else []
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

    def is_path(self, expression: str) -> bool:
        """Whether a quantity runs over periods."""
        return "period" in quantity(self.baseline, expression, over="period").dims

    @cached_property
    def outputs(self) -> list[Output]:
        """The numbers that the report is about."""
        if self._expressions is not None:
            return [*map(self.output, self._expressions)]
        wanted = self.study.report.outputs or self._usual_outputs()
        outputs = [self.output(e) for e in wanted if not self.is_path(e)]
        defined = [o for o in outputs if np.isfinite(o.baseline) or np.isfinite(o.values).any()]
        return outputs if self.study.report.outputs else defined

    def _usual_outputs(self) -> list[str]:
        store, output = self.store, self.model.output
        others = [
            name for name in self.model.observables if name != output and f"sd_{name}" in store
        ]
        leading = [output, "C" if "C" in others else next(iter(others), None)]
        kinds = (
            ("mean_sd", "mean_corr")
            if f"mean_corr_{output}" in store
            else ("mean_sd", "sd", "autocorr")
        )
        usual = [
            "slope",
            f"slope_{self.model.measured}",
            *(f"{kind}_{name}" for kind in kinds for name in leading),
        ]
        scalars = [
            str(n)
            for n in store
            if store[n].dims == ("draw",) and n not in ("status", *self.description.factors)
        ]
        chosen = [name for name in usual if name in scalars] or [
            n for n in self.model.statistics if n in scalars
        ]
        chosen = chosen or sorted(scalars)
        # The appendix's robustness figures have three panels; indices have room for a path too.
        crowded = self.design.method == "one-at-a-time" and "slope" in chosen
        if self.scenarios and not (self.model.levels or crowded):
            chosen += [f"peak({path})" for path in [self.lead_path(self.scenarios[0])] if path]
        own = [name for name in self.model.statistics if name in scalars and self.is_users_own]
        gains = [
            self.lead_path(name, "welfare") for name, e in self.study.paths.items() if e.welfare
        ]
        extra = [*own[:_MOST_OWN], *filter(None, gains[:1])]
        return [*dict.fromkeys([*chosen[:_MOST_OUTPUTS], *extra])]

    @property
    def is_users_own(self) -> bool:
        """Whether the model is not one of the built-in ones."""
        return bool(self.description.source) or not re.fullmatch(r"[\w-]+", self.study.model)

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

    def labels(self, dim: str) -> list[Any]:
        """An axis's labels; none if the store lacks it."""
        return self.store[dim].values.tolist() if dim in self.store.coords else []

    @property
    def scenarios(self) -> list[str]:
        """The names of the stored paths."""
        return self.labels("scenario")

    def stored(self, prefix: str) -> list[str]:
        """The observables that have an array with this prefix: the output first."""
        names = [name for name in self.model.observables if f"{prefix}_{name}" in self.store]
        return sorted(names, key=lambda name: name != self.model.output)

    @cached_property
    def core(self) -> list[str]:
        """The core countries that the store keeps; failing those, any that it keeps."""
        kept = self.labels("country")
        return [country for country in self.model.core if country in kept] or kept

    def most_affected(self, prefix: str, **experiment: str) -> list[str]:
        """The country that the baseline's experiment moves most, then the core in that order."""
        names = [n for n in self.stored(prefix) if "country" in self.store[f"{prefix}_{n}"].dims]
        if not names:
            return []
        path = self.baseline[f"{prefix}_{names[0]}"].sel(experiment).isel(draw=0)
        start = path.isel(period=0) if names[0] in self.model.levels else 0
        size = abs(path - start).fillna(0).max("period").values
        size = np.round(size / (size.max() or 1), 9)  # so that rounding breaks no tie
        ranked = [self.labels("country")[k] for k in np.argsort(-size, kind="stable")]
        return list(dict.fromkeys([ranked[0], *(c for c in ranked if c in self.core)]))

    def lead_path(self, scenario: str, prefix: str = "path") -> str | None:
        """The expression for a scenario's main series: output, where it moves most."""
        key = (
            prefix
            if prefix in self.store
            else next((f"{prefix}_{name}" for name in self.stored(prefix)), "")
        )
        if not key.isidentifier():
            return None
        labels = [scenario]
        if "country" in self.store[key].dims:
            labels += self.most_affected("path", scenario=scenario)[:1] or self.core[:1]
        return f"{key}[{', '.join(map(repr, labels))}]"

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
        if self.design.method in ("random", "latin", "sobol", "morris"):
            return solved[:most]
        return (
            solved
            if len(solved) <= most
            else np.sort(np.random.default_rng(0).choice(solved, most, replace=False))
        )


Parts = Mapping[str, Subject]  # cases, values of a factor or stores, by their labels
