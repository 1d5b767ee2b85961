"""What a calibration needs beside trade and GDP."""

from dataclasses import dataclass

import numpy as np

from montecarlo.data.loaders import Accounts, Gravity, TableOptions, read_gravity
from montecarlo.data.panel import Panel
from montecarlo.data.selection import comma_list
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile

ABSORPTION = ("consumption_usd", "investment_usd", "government_usd")


@dataclass(frozen=True, eq=False)
class GravitySample:
    """The data of a gravity equation."""

    panel: Panel
    gravity: Gravity
    spending: Array  # nominal, [year, country]
    price_level: Array  # [year, country], with a geometric mean of 1 in each year
    zeros_as: float  # what a zero flow counts as in logarithms
    notes: tuple[str, ...]


def population_shares(panel: Panel, accounts: Accounts) -> tuple[Array, tuple[str, ...]]:
    """The mean of each country's yearly share, over the years known for all; and notes."""
    people = panel.variable(accounts, "pop")
    complete = ~np.isnan(people).any(axis=1)
    problem = f"{accounts.name} has a gap in population for {_with_gaps(panel, people)}"
    if not complete.any():
        raise InputError(f"{problem}; fill it in, or choose other --countries or --years")
    shares = people[complete] / people[complete].sum(axis=1, keepdims=True)
    notes = () if complete.all() else (f"{problem}; shares are from the other years.",)
    return shares.mean(axis=0), notes


def gravity_sample(
    panel: Panel,
    accounts: Accounts,
    file: InputFile,
    options: TableOptions,
    zeros_as: float,
) -> GravitySample:
    """Uses absorption and price levels if the accounts have them in full; else GDP and 1."""
    layers = panel.years[-len(panel.trade) :] or (0,)
    gravity = read_gravity(file, layers, panel.countries, options)
    options.check_all_used()
    notes = list(gravity.notes)
    if (panel.observed & (panel.trade == 0)).any():
        notes.append(f"In logarithms, a zero flow counts as {zeros_as:g} in the unit of trade.")

    def total(names: tuple[str, ...], fallback: Array, otherwise: str) -> Array:
        if absent := [name for name in names if name not in accounts]:
            notes.append(f"{accounts.name} has no {comma_list(absent)}; {otherwise}.")
            return fallback
        values = np.sum([panel.variable(accounts, name) for name in names], axis=0)
        if gaps := _with_gaps(panel, values):
            notes.append(
                f"{accounts.name} has gaps in {comma_list(names)} for {gaps}; {otherwise}."
            )
            return fallback
        return values

    spending = total(ABSORPTION, panel.gdp, "GDP stands for every country's spending")
    level = total(("price_level",), np.ones_like(panel.gdp), "all price levels are taken as equal")
    relative = level / np.exp(np.log(level).mean(axis=1, keepdims=True))
    return GravitySample(panel, gravity, spending, relative, zeros_as, tuple(notes))


def _with_gaps(panel: Panel, values: Array) -> str:
    return comma_list(np.compress(np.isnan(values).any(axis=0), panel.countries))
