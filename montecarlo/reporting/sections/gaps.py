"""How far the log-linear paths lie from the nonlinear ones."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Finding, Plot
from montecarlo.reporting.figures.factors import against_factors
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import percent, scale_of
from solvers.interface.arrays import Array

_MAX_DRAWS = 20_000
_UNMOVED = 1e-6  # of the largest move, and absolutely for logs: a gap is then the solver's error


def gaps(subject: ReportData) -> Iterator[Block]:
    """A country's gap counts against its own move, or a spillover's error would not show."""
    series = subject.stored("gap")
    if not series or not subject.ok.any():
        return
    draws, names = subject.some_draws(_MAX_DRAWS), subject.names
    rows: list[list[Cell]] = []
    for scenario in subject.scenarios:
        title = names.label(scenario)
        for name in series:
            scale, units = scale_of(subject.store[f"gap_{name}"])
            at_baseline, over_draws = (
                scale * np.fmax.reduce(_by_country(source[f"gap_{name}"].sel(scenario=scenario)), 1)
                for source in (subject.baseline, subject.store.isel(draw=draws))
            )
            relative, country = _worst(subject, name, scenario)
            worst = int(draws[over_draws.argmax()])
            where = (subject.listed_cases or subject.store["draw"].values)[worst]
            own = [at_baseline[0], 100 * relative, country]
            rows.append([title, name, units, *own, over_draws.max(), str(where)])
            if name == series[0] and np.isfinite(relative) and subject.study.paths:
                move = (
                    f"a country's own largest move ({country})" if country else "its largest move"
                )
                yield Finding(
                    f"In \u201c{title}\u201d at the baseline, the log-linear path of "
                    f"{names.series(name)} misses the nonlinear one by up to {percent(relative)} "
                    f"of {move}."
                )
        lead = subject.lead_path(scenario, "gap")
        if lead and subject.factors and not subject.listed_cases:
            caption = f"Where the log-linear approximation of \u201c{title}\u201d fails."
            yield Plot(f"gap-{scenario}", caption, against_factors({"": subject}, lead))
    header = ["Scenario", "Series", "Units", "Gap at the baseline", "Of its own move (%)"]
    header += ["Worst country", "Largest gap", "In case" if subject.listed_cases else "In draw"]
    caption = (
        "The largest gap between the nonlinear and log-linear paths, over countries and "
        f"{subject.model.period}s, in {len(draws):,} draws."
    )
    yield Table("gaps", caption, header, rows)


def _by_country(array: xr.DataArray) -> Array:
    """[draw, country]; countries that a draw lacks are NaN."""
    return array.values.reshape(array.sizes["draw"], -1)


def _worst(subject: ReportData, name: str, scenario: str) -> tuple[float, str]:
    """The baseline's largest gap over the same country's largest move, and that country."""
    if f"path_{name}" not in subject.baseline:
        return np.nan, ""
    path, gap = (subject.baseline[f"{k}_{name}"].sel(scenario=scenario) for k in ("path", "gap"))
    start = path.isel(period=0) if name in subject.model.levels else 0
    moves = _by_country(abs(path - start).fillna(0).max("period"))[0]
    moved = moves > _UNMOVED * max(moves.max(), scale_of(gap)[0] != 1)
    if not moved.any():
        return np.nan, ""
    shares = np.where(moved, _by_country(gap)[0] / np.where(moved, moves, 1), -1)
    k = int(shares.argmax())
    country = subject.names.country(subject.labels("country")[k]) if len(moves) > 1 else ""
    return float(shares[k]), country
