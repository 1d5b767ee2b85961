"""Which quantities a study is about, if it does not say."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.sweep import Sweep

_MAX_OUTPUTS = 6
_MAX_OWN = 4  # statistics of a user's model, beside those


class Headlines(Sweep):
    """A store with its baseline, which shows the series and the countries that matter most."""

    def __init__(self, store: xr.Dataset, baseline: xr.Dataset) -> None:
        super().__init__(store)
        self.baseline, self.study, self.model = (
            baseline,
            self.description.study,
            self.description.model,
        )

    @property
    def headlines(self) -> list[str]:
        """The report's outputs, as expressions."""
        return self.study.report.outputs or self._usual_outputs()

    def is_path(self, expression: str) -> bool:
        """Whether a quantity runs over periods."""
        return "period" in quantity(self.baseline, expression, over="period").dims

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
        crowded = self.design.moves_one_factor and "slope" in chosen
        if self.scenarios and not (self.model.levels or crowded):
            chosen += [f"peak({path})" for path in [self.lead_path(self.scenarios[0])] if path]
        if self.scenarios and not chosen:  # paths in levels, whose peak may just be their start
            paths = [f"path_{name}[{self.scenarios[0]!r}]" for name in self._plain_paths()[:2]]
            chosen = [f"{summary}({path})" for path in paths for summary in ("long_run", "impact")]
        own = [name for name in self.model.statistics if name in scalars and self.is_users_own]
        gains = [
            self.lead_path(name, "welfare") for name, e in self.study.paths.items() if e.welfare
        ]
        extra = [*own[:_MAX_OWN], *filter(None, gains[:1])]
        return [*dict.fromkeys([*chosen[:_MAX_OUTPUTS], *extra])]

    def _plain_paths(self) -> list[str]:
        ended = [name for name in self.stored("path") if f"long_run_{name}" in self.store]
        return [
            k for k in ended if k.isidentifier() and "country" not in self.store[f"path_{k}"].dims
        ]

    @property
    def is_users_own(self) -> bool:
        """Whether the model is not one of the built-in ones."""
        return bool(self.description.source) or not re.fullmatch(r"[\w-]+", self.study.model)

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
