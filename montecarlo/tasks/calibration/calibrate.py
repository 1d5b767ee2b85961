"""Calibrating a world for the Ishise model, step by step, and writing its file."""

import inspect
import json
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import montecarlo.tasks.calibration.methods as methods
import solvers.models.worlds as worlds
from montecarlo.data.advice import advising
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.scope import Scope
from montecarlo.data.panel import Panel, build_panel
from montecarlo.data.regions import Regions, members_of, with_regions
from montecarlo.data.selection import Names, choose_countries, parse_years, span
from montecarlo.data.sources import read_sources
from montecarlo.tasks.calibration.fit import fit_notes, measure_fit
from montecarlo.tasks.calibration.regressions import gravity_regressions
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.models.ishise.world import IshiseWorld, check_connected
from sweeps.files import FileLike, InputFile

DIGITS = 10  # far beyond the data's, yet few enough to hide differences between BLAS builds


@dataclass(frozen=True, eq=False)
class Calibration:
    r"""The result of `calibrate_world`.

    Attributes
    ----------
    world : dict
        A world file's content. Save it as JSON, or give it to the `ishise` model as its `world`.
    fit : dict
        Sizes, openness and mean trade intensity in the data and in the world's steady state.
    regressions : list of dict
        The gravity regressions, if distances were given.
    notes : tuple of str
        What was assumed about the data or repaired in it, and warnings.

    Examples
    --------
    >>> from montecarlo.data.calibration import calibrate_world
    >>> from solvers.files import InputFile
    >>> trade = InputFile("t.csv", b"exporter,importer,value\nUSA,CAN,30\nCAN,USA,30")
    >>> accounts = InputFile("a.csv", b"country,gdp_usd,pop\nUSA,900,30\nCAN,100,4")
    >>> round(calibrate_world(trade, accounts).fit["openness"]["CAN"]["world"], 3)
    0.3
    """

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


@advising(lambda calibration: calibration.notes)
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
    r"""Calibrate a world for the Ishise model to trade flows and national accounts.

    Parameters
    ----------
    trade : path or InputFile
        A table of exporter, importer and value, and perhaps year and sector.
    accounts : path or InputFile
        A table of country, `pop` and `gdp_usd` (in the unit of trade), and perhaps year.
    gravity : path or InputFile, optional
        A table of distances and borders. It adds the gravity regressions.
    years : str, optional
        The years to average, as "1995-2006". By default, all.
    countries, sectors : str or list of str, optional
        What to include, as "G7,AUS" or, to leave one out, "-SRV". By default, all.
    core : str or list of str, optional
        The countries that the model's statistics cover. By default, all.
    method : {"shares", "gravity"}
        Match spending shares exactly, or run Ishise's estimator, which needs `gravity`.
    theta, rho : float
        The CES exponents across sectors and across origins.
    zeros_as : float
        What a zero flow counts as in logarithms, in the unit of trade.
    columns, select, scale : dict, optional
        A field's column, as ``{"value": "usd"}``; the rows to keep, as ``{"unit": "CP_MEUR"}``; and
        a factor on a table's values, as ``{"trade": 0.001}``.
    regions : dict, optional
        Sums of countries to add, as ``{"BENELUX": "BEL+NLD+LUX", "ROW": "rest"}``.
    credit : str
        Who made the data; kept in the world's `source`.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> from montecarlo.data.calibration import calibrate_world
    >>> from solvers.files import InputFile
    >>> trade = InputFile("t.csv", b"exporter,importer,value\nUSA,CAN,30\nCAN,USA,30")
    >>> accounts = InputFile("a.csv", b"country,gdp_usd,pop\nUSA,900,30\nCAN,100,4")
    >>> world = calibrate_world(trade, accounts).world
    >>> world["countries"], round(world["trade_cost"][0][1][0], 2)
    (['CAN', 'USA'], 1.26)
    """
    methods.check_options(method, theta, rho, zeros_as)
    if method == "gravity" and gravity is None:
        raise InputError("the gravity method needs distances: give --gravity FILE")
    members = members_of(regions or {})
    trade, accounts = InputFile.of(trade), InputFile.of(accounts)
    gravity = None if gravity is None else InputFile.of(gravity)
    window = None if years is None else parse_years(years)
    scope = Scope.of(countries, window, sectors, members.values())
    table_options = TableOptions.given(columns, select, scale, scope)
    optional = (*methods.ABSORPTION, "price_level") if gravity else ()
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
    population, population_notes = methods.population_shares(panel, totals)

    sample = gravity and methods.gravity_sample(panel, totals, gravity, table_options, zeros_as)
    if sample and method == "gravity":
        arrays, method_notes = methods.estimate_gravity(sample, theta, rho)
    else:
        arrays, method_notes = methods.match_shares(panel, theta, rho)
    regressions, failed = gravity_regressions(sample, population, theta) if sample else ([], [])

    arguments: dict[str, object] = {"trade": trade, "accounts": accounts, "gravity": gravity}
    arguments |= {"years": years, "countries": countries, "core": core, "sectors": sectors}
    arguments |= {"columns": columns, "select": table_options.select, "scale": scale}
    arguments["regions"] = {name: "+".join(items) for name, items in members.items()}
    arguments |= {"method": method, "theta": theta, "rho": rho, "zeros_as": zeros_as}
    world = {
        "format_version": worlds.FORMAT_VERSION,
        "description": _description(panel, method),
        "source": f"{credit} Made by: {_command(arguments)}".strip(),
        "theta": theta,
        "rho": rho,
        **_arranged(panel, core_countries, {"population": population, **arrays}),
    }
    fit = measure_fit(IshiseWorld.from_json(world), panel, theta, rho)
    notes = (*panel.notes, *population_notes, *(sample.notes if sample else ()), *failed)
    return Calibration(world, fit, regressions, (*notes, *method_notes, *fit_notes(fit)))


def _core(panel: Panel, requested: Names | None) -> tuple[str, ...]:
    if requested is None:
        return panel.countries
    core = choose_countries(requested, panel.countries, "--core: the world")
    if len(core) < 2:
        raise InputError(f"--core needs at least two countries, not only {core[0]}")
    return core


def _check_world_is_possible(panel: Panel) -> None:
    advice = "; choose fewer with --countries or --sectors"
    worlds.check_size(len(panel.countries), len(panel.sectors), advice)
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
    return names | {key: _to_json(values) for key, values in ordered.items()}


def _description(panel: Panel, method: str) -> str:
    sectors = f"{len(panel.sectors)} sectors" if len(panel.sectors) > 1 else "1 sector"
    when = f", {span(panel.years)}" if panel.years else ""
    return f"{len(panel.countries)} countries and {sectors}{when}, by the {method} method"


def _command(options: Mapping[str, object]) -> str:
    """The command line that reproduces `options`, without folders or default values."""
    defaults = inspect.unwrap(calibrate_world).__kwdefaults__ or {}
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


def _to_json(values: Array) -> Any:
    """Convert an array to nested lists of rounded numbers, with None for infinity."""
    if values.ndim:
        return [_to_json(part) for part in values]
    return float(f"{values:.{DIGITS}g}") if np.isfinite(values) else None


def check_world_path(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a path that cannot be written or holds another kind of file."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a file; give --out a name such as world.json")
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is one of the input files; choose another --out")
    if path.stat().st_size and not _is_world(path):
        raise InputError(f"{path} exists and is not a world file; choose another --out")


def write_world(world: Mapping[str, Any], path: Path) -> None:
    """Write the file atomically, with one row of numbers a line."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    entries = ",\n".join(f" {json.dumps(key)}: {_layout(value, 1)}" for key, value in world.items())
    try:
        draft.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_world(path: Path) -> bool:
    try:
        return "trade_cost" in InputFile.read(path).json()
    except InputError:
        return False


def _layout(value: Any, depth: int) -> str:
    if not (isinstance(value, list) and isinstance(value[0], list)):
        return json.dumps(value, allow_nan=False)
    rows = ",\n".join(" " * (depth + 1) + _layout(row, depth + 1) for row in value)
    return f"[\n{rows}\n{' ' * depth}]"
