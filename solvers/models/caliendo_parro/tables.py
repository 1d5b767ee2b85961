"""A world from a user's tables, checked cell by cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed, unknown
from solvers.interface.tables import Labels, Table, TableFile
from solvers.models.caliendo_parro.world import World

Axes = Mapping[str, Sequence[str]]  # by column, the labels that it may hold

_ROUNDING = 0.01  # by which two figures for the same thing may differ
_MAX_RAISED = 0.25  # the share of outputs that may lie below exports, unless the units differ


@lru_cache(maxsize=4)
def read_world(
    trade: TableFile, accounts: TableFile, input_output: TableFile, year: int | None
) -> World:
    """The world of one `year`, by default the last in all tables, without tariffs."""
    measures = ["gross_output", "value_added_share", "value_added", "intermediate_inputs"]
    sales, production, purchases = _of_one_year(
        year,
        trade.table(["exporter", "importer", "sector"], ["year", "value"]),
        accounts.table(["country", "sector"], ["year", *measures]),
        input_output.table(["country", "input", "sector"], ["year", "share", "value"]),
    )
    countries, sectors = (production.labels[name].texts for name in ("country", "sector"))
    by_sector = {"sector": sectors, "country": countries}
    output = _array(production, "gross_output", by_sector, np.nan)
    _require(production, by_sector, output >= 0, "needs a gross_output that is not negative")
    value_added = _value_added_share(production, by_sector, output)
    repairs: list[str] = []
    inputs = _input_shares(purchases, by_sector, output * (1 - value_added), repairs)
    value_added = np.where(inputs.any(axis=-1).T, value_added, 1.0)
    flows = _flows(sales, by_sector, output, repairs)
    if (idle := ~((value_added * output).sum(axis=0) > 0)).any():
        raise InputError(f"{production.name}: {countries[idle.argmax()]} has no value added")
    inputs *= (1 - value_added.T)[..., None]
    return World(
        countries, sectors, flows, np.ones(flows.shape), value_added, inputs, {}, (), repairs
    )


def _of_one_year(year: int | None, *tables: Table) -> list[Table]:
    dated = {table.name: {*table.numbers["year"]} for table in tables if "year" in table.numbers}
    common = sorted(set.intersection(*dated.values())) if dated else []
    if dated and (not common or year not in (None, *common)):
        years = listed([f"{each:.0f}" for each in common], 20) or "none"
        raise InputError(f"year: the years that {listed(dated)} have in common are {years}")

    def rows_of(table: Table) -> Table:
        if "year" not in table.numbers:
            return table
        rows = table.numbers["year"] == (year or common[-1])
        labels = {}
        for name, (texts, codes) in table.labels.items():
            used, new_codes = np.unique(codes[rows], return_inverse=True)
            labels[name] = Labels([texts[code] for code in used], new_codes)
        numbers = {name: values[rows] for name, values in table.numbers.items()}
        return Table(table.name, table.lines[rows], labels, numbers)

    return [*map(rows_of, tables)]


def _array(table: Table, column: str, axes: Axes, missing: Array | float) -> Array:
    """A column along some axes, with `missing` where it has no row or an empty cell."""
    if column not in table.numbers:
        raise InputError(f"{table.name} needs the column {column}")
    shape, values = [len(labels) for labels in axes.values()], table.numbers[column]
    places = []
    for name, labels in axes.items():
        texts, codes = table.labels[name]
        known = {label: k for k, label in enumerate(labels)}
        places.append(np.array([known.get(text, -1) for text in texts], dtype=int)[codes])
        if (places[-1] < 0).any():
            row = int(places[-1].argmin())
            raise table.error(row, unknown(name, texts[codes[row]], labels))
    cells = np.ravel_multi_index(places, shape)
    if (repeated := np.bincount(cells, minlength=1)[cells] > 1).any():
        raise table.error(int(np.flatnonzero(cells == cells[repeated.argmax()])[1]), "a second row")
    if np.isinf(values).any():
        raise table.error(int(np.isinf(values).argmax()), f"the {column} is infinite")
    array = np.broadcast_to(missing, shape).astype(float, order="C")
    array.flat[cells[~np.isnan(values)]] = values[~np.isnan(values)]
    return array


def _cell(axes: Axes, marked: Array) -> str:
    """Name the first marked cell, and count the others."""
    index = np.unravel_index(marked.argmax(), marked.shape)
    first = ", ".join(f"{name} {axes[name][int(k)]}" for name, k in zip(axes, index, strict=True))
    others = int(marked.sum()) - 1
    return first + (f" (and {counted(others, 'other cell')})" if others else "")


def _require(table: Table, axes: Axes, holds: Array, problem: str) -> None:
    if not holds.all():
        raise InputError(f"{table.name}: {_cell(axes, ~holds)} {problem}")


def _value_added_share(table: Table, axes: Axes, output: Array) -> Array:
    size = np.where(output > 0, output, np.nan)
    if "intermediate_inputs" in table.numbers:
        share = 1 - _array(table, "intermediate_inputs", axes, np.nan) / size
    elif "value_added" in table.numbers:
        share = _array(table, "value_added", axes, np.nan) / size
    elif "value_added_share" in table.numbers:
        share = _array(table, "value_added_share", axes, np.nan)
    else:
        raise InputError(
            f"{table.name} needs value_added_share, value_added or intermediate_inputs"
        )
    share = np.where(np.isnan(share) & (output == 0), 1.0, share)
    problem = "needs value added between 0 and its gross output, or a share between 0 and 1"
    _require(table, axes, (share >= 0) & (share <= 1), problem)
    return share


def _input_shares(table: Table, by_sector: Axes, spent: Array, repairs: list[str]) -> Array:
    """Each input's share [country, sector, input] of a sector's purchases, which are `spent`."""
    buyers = {"country": by_sector["country"], "sector": by_sector["sector"]}
    axes = buyers | {"input": by_sector["sector"]}
    column = "value" if "value" in table.numbers and "share" not in table.numbers else "share"
    values = _array(table, column, axes, 0.0)
    total, expected = values.sum(axis=-1), spent.T if column == "value" else 1.0
    off = (np.abs(total - expected) > _ROUNDING * expected) & (total != 0)
    if off.any():
        given, wanted = total[off][0], np.broadcast_to(expected, off.shape)[off][0]
        problem = f"has inputs that add up to {given:.6g}, where the accounts need {wanted:.6g}"
        _require(table, buyers, ~off, problem)
    _require(
        table,
        {"country": axes["country"]},
        np.asarray(values.any(axis=(1, 2)) | ~spent.any(axis=0)),
        "has no rows",
    )
    if (values < 0).any():
        repairs.append(
            f"{table.name}: a negative input is taken as 0, in {_cell(axes, values < 0)}"
        )
        values = np.maximum(values, 0)
        total = values.sum(axis=-1)
    if (empty := (total == 0) & (1e-9 * spent.max() < spent.T)).any():
        repairs.append(f"{table.name}: no inputs, so all is value added, in {_cell(buyers, empty)}")
    return values / np.where(total > 0, total, 1)[..., None]


def _flows(table: Table, by_sector: Axes, output: Array, repairs: list[str]) -> Array:
    """Trade [sector, importer, exporter], with domestic sales as output less exports."""
    axes = pair_axes(by_sector["sector"], by_sector["country"])
    given = _array(table, "value", axes, np.nan)
    is_home = np.eye(len(by_sector["country"]), dtype=bool)
    flows = np.where(is_home, 0, np.nan_to_num(given))
    if (flows < 0).any():
        repairs.append(f"{table.name}: a negative flow is taken as 0, in {_cell(axes, flows < 0)}")
        flows = np.maximum(flows, 0)
    exports = flows.sum(axis=1)
    if (short := exports > output * (1 + 1e-9)).sum() > _MAX_RAISED * exports.size:
        problem = "exports more than its gross output; are the two tables in the same units?"
        _require(table, by_sector, ~short, problem)
    if short.any():
        repairs.append(f"output is raised to meet exports, in {_cell(by_sector, short)}")
    at_home = np.maximum(output - exports, 0)
    stated = np.diagonal(given, axis1=1, axis2=2)
    if (off := (np.abs(stated - at_home) > _ROUNDING * output) & ~short).any():
        repairs.append(
            f"{table.name}: domestic sales are taken as output less exports, which differs from "
            f"the table by over 1% of output in {_cell(by_sector, off)}"
        )
    return flows + is_home * at_home[..., None]


def pair_axes(sectors: Sequence[str], countries: Sequence[str]) -> Axes:
    """The axes of trade and of tariffs."""
    return {"sector": sectors, "importer": countries, "exporter": countries}


@lru_cache(maxsize=8)
def read_tariffs(file: TableFile, world: World) -> Array:
    """One plus the rates. Where the table has none, they are the world's."""
    axes = pair_axes(world.sectors, world.countries)
    table = file.table([*axes], ["tariff"])
    rates = _array(table, "tariff", axes, np.nan)
    _require(table, axes, ~(rates <= -100), "has a tariff of -100 per cent or less")
    is_home = np.eye(len(world.countries), dtype=bool)
    _require(table, axes, ~(is_home & (np.abs(rates) > 0)), "has a tariff on domestic sales")
    return np.where(np.isnan(rates), world.tariff, 1 + rates / 100)


@lru_cache(maxsize=8)
def completed(world: World, tariffs: TableFile | None, elasticities: TableFile | None) -> World:
    """The world with its initial tariffs and its elasticities, if they are given."""
    if tariffs:
        world = replace(world, tariff=read_tariffs(tariffs, world))
    world = replace(world, goods=world.goods or world.traded)
    if elasticities:
        axes = {"sector": world.sectors}
        table = elasticities.table(["sector"], ["elasticity", "goods"])
        theta = _array(table, "elasticity", axes, np.nan)
        _require(table, axes, ~(theta <= 0), "needs a positive elasticity")
        given = {k: x for k, x in zip(world.sectors, theta.tolist(), strict=True) if x > 0}
        world = replace(world, theta={**world.theta, **given})
        if "goods" in table.numbers:
            is_good = _array(table, "goods", axes, 0.0)
            world = replace(world, goods=np.compress(is_good, world.sectors).tolist())
    return replace(world, repairs=[*world.repairs, *_final_spending_repairs(world)])


def _final_spending_repairs(world: World) -> Iterator[str]:
    final = world.final_spending
    if (poor := ~(final > 0).any(axis=0)).any():
        raise InputError(f"inputs use up all that {world.countries[poor.argmax()]} buys")
    if (negative := final < -1e-5 * final.sum(axis=0)).any():
        cell = _cell({"sector": world.sectors, "country": world.countries}, negative)
        yield f"inputs exceed all purchases, so final spending is taken as 0, in {cell}"
