"""Which quantities a study is about, if it does not say."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.analysis.expressions import quantity
from montecarlo.analysis.sweep import Sweep

EXPERIMENT_AXES = {"path": "scenario", "irf": "response"}  # by the prefix of an array
_WELFARE = ("conditional_welfare_gain", "conditional_welfare_difference", "conditional_welfare")
_MAX_OUTPUTS = 6
_MAX_STATISTICS = 4  # of a user's model, beside those


class Headlines(Sweep):
    """A store with its baseline, which shows the series and the countries that matter most."""

    def __init__(self, store: xr.Dataset, baseline: xr.Dataset) -> None:
        super().__init__(store)
        self.baseline = baseline
        self.scenarios = self.labels("scenario")

    @property
    def headlines(self) -> list[str]:
        """The report's outputs, as expressions."""
        return self.study.report.outputs or self._default_outputs()

    @property
    def constraints(self) -> list[str]:
        """The constraints that may bind along the paths, which are then piecewise linear."""
        names = (str(name).partition("binding_periods_") for name in self.store)
        return [name for before, found, name in names if found and not before]

    def is_path(self, expression: str) -> bool:
        """Return whether a quantity runs over periods."""
        return "period" in quantity(self.baseline, expression, over="period").dims

    def _default_outputs(self) -> list[str]:
        scalars = {str(name) for name, array in self.store.items() if array.dims == ("draw",)}
        scalars -= {"status", *self.description.factors}
        statistics = [name for name in self.model.statistics if name in scalars]
        moments = [name for name in self._standard_moments() if name in scalars]
        chosen = moments or statistics or sorted(scalars)
        bound = sorted(name for name in scalars if name.startswith("binding_share_"))
        bound += [
            f"binding_periods_{k}[{s!r}]" for k in self.constraints for s in self.scenarios[:1]
        ]
        if self.constraints and not chosen:  # such a path ends where it began, so its gap leads
            chosen = [*filter(None, [self.main_path(self.scenarios[0], "gap")])]
        chosen = [*bound, *chosen]
        chosen = chosen or self._extremes_of_main_array()
        # The appendix's robustness figures have three panels; indices have room for a path too.
        crowded = self.design.moves_one_factor and "slope" in chosen
        if self.scenarios and not (self.model.levels or crowded):
            path = self.main_path(self.scenarios[0])
            chosen = [*chosen, f"peak({path})"] if path else chosen
        if self.scenarios and not chosen:  # paths in levels, whose peak may just be their start
            names = [k for k in self.stored("path") if f"long_run_{k}" in self.store]
            names = [k for k in names if k.isidentifier() and not self.by_country(f"path_{k}")]
            paths = [f"path_{name}[{self.scenarios[0]!r}]" for name in names[:2]]
            chosen = [f"{summary}({path})" for path in paths for summary in ("long_run", "impact")]
        chosen = chosen[:_MAX_OUTPUTS]
        if self.is_user_model:
            chosen += statistics[:_MAX_STATISTICS]
        gains = [self.main_path(k, "welfare") for k, e in self.study.paths.items() if e.welfare]
        asked = [name for name in _WELFARE if name in scalars][:1]
        chosen = [*asked, *chosen] if self.study.welfare else [*chosen, *asked]
        return list(dict.fromkeys([*chosen, *filter(None, gains[:1])]))

    @property
    def main_array(self) -> str | None:
        """A static model's first result that is stored, if it has one axis."""
        names = [] if self.model.observables else self.model.labelled_statistics
        return next((k for k in names if k in self.store and self.store[k].ndim == 2), None)

    def _extremes_of_main_array(self) -> list[str]:
        """Name its two entries that are largest in size at the baseline."""
        if not self.main_array:
            return []
        sizes = abs(self.baseline[self.main_array][0]).fillna(0).to_series()
        return [f"{self.main_array}[{label!r}]" for label in sizes.nlargest(2).index]

    def _standard_moments(self) -> list[str]:
        """Name the slopes, and the moments of output and of consumption or another series."""
        output = self.model.output
        others = [name for name in self.stored("sd") if name != output]
        second = "C" if "C" in others else next(iter(others), None)
        kinds = ["mean_corr"] if f"mean_corr_{output}" in self.store else ["sd", "autocorr"]
        moments = [f"{kind}_{name}" for kind in ["mean_sd", *kinds] for name in (output, second)]
        return ["slope", f"slope_{self.model.measured}", *moments]

    @property
    def is_user_model(self) -> bool:
        """Whether the model is not one of the built-in ones."""
        return bool(self.description.source) or not re.fullmatch(r"[\w-]+", self.study.model)

    def labels(self, dim: str) -> list[Any]:
        """Return an axis's labels, or none if the store lacks it."""
        return self.store[dim].values.tolist() if dim in self.store.coords else []

    def by_country(self, array: str) -> bool:
        """Return whether a stored array has a country axis."""
        return "country" in self.store[array].dims

    def stored(self, prefix: str) -> list[str]:
        """Return the observables that have an array with this prefix, with output first."""
        names = [name for name in self.model.observables if f"{prefix}_{name}" in self.store]
        return sorted(names, key=lambda name: name != self.model.output)

    @cached_property
    def core(self) -> list[str]:
        """The core countries that the store keeps or, failing those, all that it keeps."""
        kept = self.labels("country")
        return [country for country in self.model.core if country in kept] or kept

    def largest_move(self, prefix: str, name: str, experiment: str) -> xr.DataArray:
        """Return how far an observable moves at most in the baseline's "path" or "irf"."""
        path = self.baseline[f"{prefix}_{name}"].sel({EXPERIMENT_AXES[prefix]: experiment})[0]
        start = path.isel(period=0) if name in self.model.levels else 0
        return abs(path - start).fillna(0).max("period")

    def most_affected(self, prefix: str, experiment: str) -> dict[str, float]:
        """Return each country's largest move: the most affected first, then the core in order."""
        names = [name for name in self.stored(prefix) if self.by_country(f"{prefix}_{name}")]
        if not names:
            return {}
        moves = self.largest_move(prefix, names[0], experiment).values
        countries = self.labels("country")
        relative = np.round(moves / (moves.max() or 1), 9)  # so that rounding error breaks no tie
        order = np.argsort(-relative, kind="stable")
        return {countries[k]: moves[k] for k in order if k == order[0] or countries[k] in self.core}

    def main_path(self, scenario: str, prefix: str = "path") -> str | None:
        """Return the expression for a scenario's main series: output, where it moves most."""
        keys = [prefix] if prefix in self.store else [f"{prefix}_{k}" for k in self.stored(prefix)]
        if not keys or not keys[0].isidentifier():
            return None
        labels = [scenario]
        if self.by_country(keys[0]):
            labels += [*self.most_affected("path", scenario), *self.core][:1]
        return f"{keys[0]}[{', '.join(map(repr, labels))}]"


def unseen_region(sweep: Sweep) -> str:
    """Say how large a region an adaptive design may have missed: n draws do, 1 time in 20."""
    independent = sweep.design.phases()[0].sample_size({}) + 2 * sweep.design.blocks
    share = 1 - 0.05 ** (1 / independent)
    return (
        "unless the model behaves otherwise in a region that no draw fell in; such a region may "
        f"cover up to {100 * share:.2g}% of the parameter space"
    )
