"""The five pooled gravity regressions of Table A.1 in Ishise (2009), by OLS and PPML."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from montecarlo.tasks.calibration.methods import GravitySample
from solvers.interface.arrays import Array
from solvers.models.ishise.calibration import MIN_COUNTRIES, demand_shifter

_EXPORTER = ("log_spending_exporter", "log_price_exporter", "log_population_exporter")
_IMPORTER = ("log_spending_importer", "log_price_importer", "log_population_importer")


@dataclass(frozen=True)
class Specification:
    """One column of Table A.1."""

    countries: tuple[str, ...]  # the regressors that describe one country
    fixed_effects: tuple[str, ...]
    restricted: bool = False  # trade is divided by the importer's demand shifter
    drops_zeros: bool = False


TABLE_A1 = (
    Specification(_EXPORTER + _IMPORTER, ("sector_year",), drops_zeros=True),
    Specification(_EXPORTER + _IMPORTER, ("sector_year",)),
    Specification(_IMPORTER, ("exporter_sector_year",)),
    Specification((), ("exporter_sector_year",), restricted=True),
    Specification((), ("exporter_sector_year", "importer_sector_year"), restricted=True),
)


def gravity_regressions(
    sample: GravitySample, population: Array, theta: float
) -> tuple[list[dict[str, Any]], list[str]]:
    """Run the regressions; return JSON values and notes. Only OLS reads a zero as `zeros_as`."""
    if len(sample.panel.countries) < MIN_COUNTRIES:
        return [], [f"The gravity regressions were not run: they need {MIN_COUNTRIES} countries."]
    if find_spec("pyfixest") is None:
        return [], [
            "The gravity regressions were not run: they need pyfixest. "
            "Install trade-montecarlo with its gravity extra, or run: pip install pyfixest"
        ]
    from pyfixest.errors import NonConvergenceError

    rows = _observations(sample, population, theta)
    results = []
    notes = []
    for method in ("OLS", "PPML"):
        for column, spec in enumerate(TABLE_A1, start=1):
            try:
                result = _regress(rows, method, spec, sample)
            except (NonConvergenceError, ValueError) as error:  # ValueError: too few data
                reason = " ".join(str(error).split())
                notes.append(f"{method} regression ({column}) failed: {reason}")
            else:
                results.append({"method": method, "column": column, **result})
    return results, notes


def _observations(sample: GravitySample, population: Array, theta: float) -> pd.DataFrame:
    panel = sample.panel
    t, j, i, m = np.nonzero(panel.observed)
    n = len(panel.countries)
    sector_year = t * len(panel.sectors) + m
    people = np.broadcast_to(population, panel.gdp.shape)
    logs = np.log([sample.spending / sample.price_level / people, sample.price_level, people])
    return pd.DataFrame(
        {
            "trade": panel.trade[t, j, i, m],
            "shifter": demand_shifter(sample.spending, sample.price_level, theta)[t, i],
            **dict(zip(_EXPORTER, logs[:, t, j], strict=True)),
            **dict(zip(_IMPORTER, logs[:, t, i], strict=True)),
            **{name: values[t, j, i] for name, values in sample.regressors.items()},
            "sector_year": sector_year,
            "exporter_sector_year": sector_year * n + j,
            "importer_sector_year": sector_year * n + i,
        }
    )


def _regress(
    rows: pd.DataFrame, method: str, spec: Specification, sample: GravitySample
) -> dict[str, Any]:
    import pyfixest

    if spec.drops_zeros:
        rows = rows[rows["trade"] > 0].reset_index(drop=True)
    scale = rows["shifter"] if spec.restricted else 1
    if method == "OLS":
        outcome = np.log(rows["trade"].replace(0, sample.zeros_as) / scale)
    else:
        outcome = rows["trade"] / scale
        outcome /= outcome.mean()  # convergence is judged on the deviance, which has units
    terms = [*spec.countries, *sample.regressors]
    terms = [name for name in terms if rows[name].nunique() > 1]
    if not terms or outcome.nunique() < 2:
        raise ValueError("the data do not vary.")
    formula = f"outcome ~ {' + '.join(terms)} | {' + '.join(spec.fixed_effects)}"
    run = pyfixest.feols if method == "OLS" else pyfixest.fepois
    with warnings.catch_warnings(action="ignore"):  # what is dropped shows in the table
        fit = run(formula, rows.assign(outcome=outcome), vcov="hetero", fixef_rm="none")
        coefficients = fit.coef()
        errors = fit.se()
    if errors.empty or not np.isfinite(errors).all():
        raise ValueError("there are too few observations for standard errors.")
    residual = fit.resid()
    return {
        "coefficients": coefficients.to_dict(),
        "standard_errors": errors.to_dict(),
        "fixed_effects": list(spec.fixed_effects),
        "restricted": spec.restricted,
        "observations": len(residual),
        "r_squared": float(1 - residual.var() / np.var(outcome)) if method == "OLS" else None,
    }
