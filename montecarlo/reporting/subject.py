"""The store as a report sees it: its outputs and factors, with their labels and scales."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.mathtext import MathTextParser

from montecarlo.analysis import claims, quantity
from montecarlo.analysis.rounding import Rounding, rounding_of
from montecarlo.analysis.sweep import Sweep
from montecarlo.display.style import literal
from montecarlo.display.tables import Symbol, number
from montecarlo.reporting.wording import (
    lower_first,
    scale_of,
    upper_first,
    value_words,
    with_units,
    wrapped,
)
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from sweeps.draws import row

_MOST_OUTPUTS = 6
_SLOT = "\0\0"  # holds a symbol's place while text is wrapped and escaped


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

    def varies(self, values: Array | None = None) -> bool:
        """Whether its finite values, or these, differ by more than rounding."""
        values = self.values if values is None else values
        finite = values[np.isfinite(values)] / self.scale
        return bool(finite.size and self.rounding.exceeded_by(finite))

    @property
    def label(self) -> str:
        """The title with its units."""
        return with_units(self.title, self.units)

    @property
    def phrase(self) -> str:
        """The output within a sentence."""
        return self.title if self.title == self.expression else f"the {lower_first(self.title)}"

    def words(self, value: float) -> str:
        """A displayed value within a sentence."""
        return number(value) + (self.units if self.units == "%" else f" {self.units}".rstrip())


class Subject(Sweep):
    """A store with its baseline."""

    def __init__(
        self, store: xr.Dataset, baseline: xr.Dataset, location: str, drop_failed: bool
    ) -> None:
        super().__init__(store)
        self.baseline, self.location = baseline, location
        self.study, self.model = self.description.study, self.description.model
        self.drop_failed = drop_failed or self.study.report.drop_failed

    @cached_property
    def baseline_ok(self) -> bool:
        """Whether the baseline solved."""
        return bool(self.baseline["status"].values[0] == OK)

    def output(self, expression: str) -> Output:
        """Any quantity."""
        values = quantity(self.store, expression)
        scale, units = scale_of(values)
        baseline = float(quantity(self.baseline, expression).values[0])
        title = values.attrs.get("long_name", expression)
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
        usual = ["slope", *(f"{kind}_{name}" for kind in kinds for name in leading)]
        scalars = [
            str(n)
            for n in store
            if store[n].dims == ("draw",) and n != "status" and n not in self.factors
        ]
        chosen = [name for name in usual if name in scalars] or [
            n for n in self.model.statistics if n in scalars
        ]
        chosen = chosen or sorted(scalars)
        # The appendix's robustness figures have three panels; indices have room for a path too.
        crowded = self.design.method == "one-at-a-time" and "slope" in chosen
        if self.scenarios and not (self.model.levels or crowded):
            chosen += [f"peak({path})" for path in [self.lead_path(self.scenarios[0])] if path]
        return chosen[:_MOST_OUTPUTS]

    @cached_property
    def claims(self) -> xr.Dataset:
        """The study's claims, tested."""
        return claims(self.store)

    def named_draws(self, cases: Sequence[str] | None) -> dict[str, xr.Dataset]:
        """The solved ones among some cases (default all) or, in any other design, the baseline."""
        known = self.labels("case")
        solved = [case for case in cases or known if self.ok[known.index(case)]]
        draws = {case: self.store.isel(draw=known.index(case)) for case in solved}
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
        names = self.stored(prefix)
        if not names or not names[0].isidentifier():
            return None
        labels = [scenario]
        if "country" in self.store[f"{prefix}_{names[0]}"].dims:
            labels += self.most_affected("path", scenario=scenario)[:1] or self.core[:1]
        return f"{prefix}_{names[0]}[{', '.join(map(repr, labels))}]"

    def symbol(self, factor: str) -> str | Symbol:
        """A factor or a group in a table."""
        info = self.description.factors.get(factor)
        return _symbol(factor, info.symbol if info else None)

    def series_title(self, name: str, rest: str, width: int) -> str:
        """An observable in a figure: its meaning, its symbol, and then `rest`."""
        meaning, symbol = self.model.observables[name], _symbol(name, self.model.symbols.get(name))
        if not isinstance(symbol, Symbol):
            return wrapped(upper_first(meaning) + rest, width)
        words = _SLOT if meaning == name else f"{upper_first(meaning)}, {_SLOT}"
        return wrapped(words + rest, width).replace(_SLOT, f"${symbol.latex}$")

    def short_label(self, factor: str) -> str:
        """A factor or a group in a figure."""
        symbol = self.symbol(factor)
        return f"${symbol.latex}$" if isinstance(symbol, Symbol) else literal(factor)

    def axis_label(self, factor: str, width: int = 80) -> str:
        """Its meaning, with its symbol."""
        meaning = self.description.factors[factor].meaning
        if not meaning:
            return self.short_label(factor)
        symbol = f", {self.short_label(factor)}" if isinstance(self.symbol(factor), Symbol) else ""
        return wrapped(upper_first(meaning), width) + symbol

    def logarithmic(self, factor: str) -> bool:
        """Whether a factor belongs on a logarithmic axis."""
        vary = self.study.vary.get(factor)
        return bool(
            vary and vary.distribution.startswith("log") and self.factors[factor].dtype == float
        )

    def draw_words(self, draw: int) -> str:
        """A draw's case, or its factors' values: those that differ from the baseline's."""
        if "case" in self.store.coords:
            return f"case {self.labels('case')[draw]}"
        factors = self.description.factors
        moved = {k: v for k, v in row(self.factors, draw).items() if v != factors[k].baseline}
        return (
            ", ".join(f"{name} = {value_words(value)}" for name, value in moved.items())
            or "the baseline"
        )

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


def _symbol(name: str, latex: str | None) -> str | Symbol:
    """Only what Matplotlib can set passes, so no LaTeX command of any power reaches a table."""
    if not latex or "$" in latex or "%" in latex:
        return name
    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return name
    return Symbol(name, latex)
