"""The steps of a calibration, in order."""

import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import solvers.models.worlds as worlds
from montecarlo.data.loaders import TableOptions
from montecarlo.data.panel import Panel, build_panel
from montecarlo.data.regions import Regions, members_of, with_regions
from montecarlo.data.selection import Names, choose_countries, parse_years, span
from montecarlo.data.sources import read_sources
from montecarlo.tasks.calibration.economy import ABSORPTION, gravity_sample, population_shares
from montecarlo.tasks.calibration.fit import fit_notes, measure_fit
from montecarlo.tasks.calibration.methods import MethodOptions, estimate_gravity, match_shares
from montecarlo.tasks.calibration.regressions import gravity_regressions
from montecarlo.tasks.calibration.world_file import to_json
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.models.ishise.world import IshiseWorld, check_connected
from sweeps.files import FileLike, InputFile


@dataclass(frozen=True, eq=False)
class Calibration:
    """A world file's content, how well it fits, and what was done to the data."""

    world: dict[str, Any]
    fit: dict[str, Any]
    regressions: list[dict[str, Any]]
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Everything but the world's arrays, as JSON values."""
        return {
            **{key: self.world[key] for key in ("description", "countries", "core", "sectors")},
            "fit": self.fit,
            "regressions": self.regressions,
            "notes": list(self.notes),
        }


def calibrate_world(
    trade: FileLike,
    accounts: FileLike,
    gravity: FileLike | None = None,
    *,
    years: str | None = None,
    countries: Names | None = None,
    core: Names | None = None,
    sectors: Names | None = None,
    method: str = "shares",
    theta: float = 1 / 3,
    rho: float = 0.9,
    zeros_as: float = 0.05,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Names] | None = None,
    scale: Mapping[str, float] | None = None,
    regions: Regions | None = None,
    credit: str = "",
) -> Calibration:
    """Calibrate a world for the Ishise model; the arguments are those of `montecarlo calibrate`."""
    settings = MethodOptions(method, theta, rho, zeros_as)
    if method == "gravity" and gravity is None:
        raise InputError("the gravity method needs distances: give --gravity FILE")
    table_options, members = TableOptions.given(columns, select, scale), members_of(regions or {})
    trade, accounts = InputFile.of(trade), InputFile.of(accounts)
    gravity = None if gravity is None else InputFile.of(gravity)
    window = None if years is None else parse_years(years)
    optional = (*ABSORPTION, "price_level") if gravity else ()
    requested = [countries, core, *members.values()]
    flows, totals = read_sources(
        trade, accounts, table_options, ["gdp_usd", "pop"], optional=optional, requested=requested
    )
    if gravity is None:
        table_options.check_all_used()
    chosen = countries
    if regions:
        flows, totals, chosen = with_regions(flows, totals, regions, countries, window)
    panel = build_panel(flows, totals, countries=chosen, years=window, sectors=sectors)
    core_countries = _core(panel, core)
    _check_world_is_possible(panel)
    population, population_notes = population_shares(panel, totals)

    sample = gravity and gravity_sample(panel, totals, gravity, table_options, zeros_as)
    if sample and method == "gravity":
        fundamentals = estimate_gravity(sample, settings)
    else:
        fundamentals = match_shares(panel, settings)
    regressions, failed = gravity_regressions(sample, population, theta) if sample else ([], [])

    options = {"trade": trade, "accounts": accounts, "gravity": gravity, "years": years}
    choices: dict[str, object] = {
        "countries": countries,
        "core": core,
        "sectors": sectors,
        "columns": columns,
    }
    sums = {name: "+".join(items) for name, items in members.items()}
    choices |= {"select": table_options.select, "scale": scale, "regions": sums}
    world = {
        "format_version": worlds.FORMAT_VERSION,
        "description": _description(panel, method),
        "source": f"{credit} Made by: {_command(options | choices | asdict(settings))}".strip(),
        "theta": theta,
        "rho": rho,
        **_arranged(panel, core_countries, {"population": population, **fundamentals.arrays}),
    }
    fit = measure_fit(IshiseWorld.from_json(world), panel, theta, rho)
    notes = (*panel.notes, *population_notes, *(sample.notes if sample else ()), *failed)
    return Calibration(world, fit, regressions, (*notes, *fundamentals.notes, *fit_notes(fit)))


def _core(panel: Panel, requested: Names | None) -> tuple[str, ...]:
    if requested is None:
        return panel.countries
    core = choose_countries(requested, panel.countries, "--core: the world")
    if len(core) < 2:
        raise InputError(f"--core needs at least two countries, not only {core[0]}")
    return core


def _check_world_is_possible(panel: Panel) -> None:
    n, m = len(panel.countries), len(panel.sectors)
    if n * m > worlds.MAX_CELLS:
        raise InputError(
            f"{n} countries x {m} sectors is over the limit of {worlds.MAX_CELLS:,}; "
            "choose fewer with --countries or --sectors"
        )
    sells_to = panel.trade.sum(axis=(0, 3)) > 0
    check_connected(sells_to | sells_to.T, panel.countries)


def _arranged(panel: Panel, core: tuple[str, ...], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The world's names and arrays, with the core first and then the others, largest first."""
    by_size = (panel.countries[i] for i in np.argsort(-panel.gdp.mean(axis=0), kind="stable"))
    countries = list(dict.fromkeys([*core, *by_size]))
    order = [panel.countries.index(country) for country in countries]
    ordered = {key: values[order] for key, values in arrays.items()}
    ordered["trade_cost"] = ordered["trade_cost"][:, order]
    names = {"countries": countries, "core": list(core), "sectors": list(panel.sectors)}
    return names | {key: to_json(values) for key, values in ordered.items()}


def _description(panel: Panel, method: str) -> str:
    sectors = f"{len(panel.sectors)} sectors" if len(panel.sectors) > 1 else "1 sector"
    when = f", {span(panel.years)}" if panel.years else ""
    return f"{len(panel.countries)} countries and {sectors}{when}, by the {method} method"


def _command(options: Mapping[str, object]) -> str:
    """The command line for `options`, without folders or defaults."""
    defaults = calibrate_world.__kwdefaults__ or {}
    words = [
        f"--{name.replace('_', '-')}={_as_typed(value)}"
        for name, value in options.items()
        if value not in (None, {}, defaults.get(name))
    ]
    return shlex.join(["montecarlo", "calibrate", *words])


def _as_typed(value: object) -> str:
    if isinstance(value, InputFile):
        return Path(value.name).name
    if isinstance(value, Mapping):
        return ",".join(f"{field}={column}" for field, column in value.items())
    return ",".join(value) if isinstance(value, list | tuple) else str(value)
