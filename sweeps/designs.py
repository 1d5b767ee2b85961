"""Designs: which parameter values each draw has."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import Draws, column, row
from sweeps.experiments import experiment_parameters
from sweeps.factors import Distributed, Factor, Listed
from sweeps.reading import at
from sweeps.sampling import (
    check_sample,
    correlated,
    draws_for_each_row,
    sample_size,
    size_note,
    unit_sample,
)
from sweeps.schema.study_file import MAX_DRAWS, Design
from sweeps.seeds import derive_seed
from sweeps.study import Study

_LINE_POINTS, _GRID_POINTS = 9, 5

UserTable = Mapping[str, Sequence[tuple[int, Any]]]  # column -> (line in the file, value)


def draw_design(study: Study, table: UserTable | None = None) -> Draws:
    """Lay out the study's draws; the design "table" takes them from `table`."""
    if study.spec.design.method == "cases":
        return _cases(study)
    return _crossed(study, table) if study.spec.crossed else _uncrossed(study, table)


def _uncrossed(study: Study, table: UserTable | None) -> Draws:
    design = study.spec.design
    factors = {name: _factor(study, name) for name in study.spec.vary}
    typical = {name: f.at(np.array([0.5])).item() for name, f in factors.items()}
    if design.method == "table":
        return _table(study, table or {}, factors, typical)
    baseline = _baseline(study, typical)
    with at("design"):
        if design.method == "baseline":
            return Draws(1, {}, baseline)
        if design.method == "one-at-a-time":
            return _one_at_a_time(study, factors, baseline)
        if design.method == "grid":
            return _grid(study, factors, baseline)
        return _sampled(study, factors, baseline)


def _factor(study: Study, name: str) -> Factor:
    vary, method = study.spec.vary[name], study.spec.design.method
    with at(f"vary.{name}"):
        if vary.group and method not in ("sobol", "morris"):
            raise InputError("only sobol and morris designs have groups")
        if vary.correlation and method not in ("random", "latin", "adaptive", "table"):
            raise InputError("only random, latin, adaptive and table designs have correlations")
        if vary.correlation and method == "table" and vary.values:
            raise InputError(
                "listed values are crossed with the table, so they have no correlation"
            )
        if vary.points and method not in ("one-at-a-time", "grid"):
            raise InputError("only one-at-a-time and grid designs have points")
        if vary.values is None:
            return Distributed(vary, study.parameter(name))
        return Listed(vary, [study.accept(name, value) for value in vary.values])


def _baseline(study: Study, typical: Mapping[str, Any]) -> dict[str, Any]:
    """Each varied parameter's fixed value, else its default, else its typical draw."""
    fixed = study.spec.parameters
    needed = {*experiment_parameters(study.spec), *getattr(study.model, "required", ())}
    needed -= {name for name, p in study.model.parameters.items() if p.default is not None}
    if missing := sorted(needed - fixed.keys() - typical.keys()):
        raise InputError(f"{missing[0]} has no value: give it one in [parameters] or [vary]")
    supplied = {name: typical[name] for name in needed - fixed.keys()}
    with at("parameters"):
        values = fixed | supplied | study.values_of(study.build(supplied))
    return {name: study.accept(name, values[name]) for name in typical}


def _checked(count: int) -> int:
    if count > MAX_DRAWS:
        raise InputError(f"{count:,} draws are over the limit of {MAX_DRAWS:,}")
    return count


def _one_at_a_time(study: Study, factors: Mapping[str, Factor], baseline: dict[str, Any]) -> Draws:
    n = study.spec.design.n
    _checked(sum(f.vary.points or n or 0 for f in factors.values()))
    moves: list[tuple[str, Any]] = [("baseline", None)]
    for name, factor in factors.items():
        moves += [(name, value) for value in factor.points(n, _LINE_POINTS).tolist()]
    columns = {
        name: column([value if moved == name else baseline[name] for moved, value in moves])
        for name in factors
    }
    return Draws(len(moves), columns, baseline, {"varied": column([name for name, _ in moves])})


def _grid(study: Study, factors: Mapping[str, Factor], baseline: dict[str, Any]) -> Draws:
    n = study.spec.design.n
    _checked(
        math.prod(len(f.vary.values or ()) or f.vary.points or n or 1 for f in factors.values())
    )
    axes = [factor.points(n, _GRID_POINTS) for factor in factors.values()]
    count = _checked(math.prod(map(len, axes)))
    mesh = [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]
    return Draws(count, dict(zip(factors, mesh, strict=True)), baseline)


def _sampled(study: Study, factors: Mapping[str, Factor], baseline: dict[str, Any]) -> Draws:
    design = study.spec.design
    groups = [factor.vary.group or name for name, factor in factors.items()]
    check_sample(design, groups)
    count = _checked(sample_size(design, groups))
    unit = unit_sample(design, groups, derive_seed(study.spec.seed, "design"))
    unit = correlated(unit, study.spec.vary)
    morris = design.method == "morris"

    def values(factor: Factor, u: Array) -> Array:
        if morris:  # it visits 0 and 1, which not every factor has a value for
            u = factor.spaced(design.levels)[np.rint(u * (design.levels - 1)).astype(int)]
        return factor.at(u)

    # A million quantiles of a beta or gamma distribution take seconds.
    with ThreadPoolExecutor() as threads:
        columns = dict(zip(factors, threads.map(values, factors.values(), unit.T), strict=True))
    notes = filter(None, [size_note(design, groups)])
    return Draws(count, columns, baseline, unit=unit if morris else None, notes=tuple(notes))


def _cases(study: Study) -> Draws:
    cases = study.spec.cases
    first = {name: value for case in reversed(cases.values()) for name, value in case.items()}
    names = list(dict.fromkeys(name for case in cases.values() for name in case))
    baseline = _baseline(study, {name: first[name] for name in names})
    supplied = {k: v for k, v in baseline.items() if study.parameters[k].default is None}
    rows = []
    for title, case in cases.items():
        with at(f"cases.{title}"):
            rows.append(baseline | case | study.values_of(study.build(supplied | case)))
    columns = {
        name: column([study.accept(name, values[name]) for values in rows]) for name in names
    }
    return Draws(len(cases), columns, baseline, {"case": column(list(cases))})


def _crossed(study: Study, table: UserTable | None) -> Draws:
    """The cases take turns, so that a larger n begins with a smaller n's draws."""
    cases, parts, by_case = study.spec.cases, [], {}
    named = [*dict.fromkeys(name for case in cases.values() for name in case)]
    if both := (table or {}).keys() & named:
        raise InputError(f"a case sets {min(both)}, which {study.spec.design.file} has too")
    for title, case in cases.items():
        spec = study.spec.model_copy(update={"parameters": study.spec.parameters | case})
        with at(f"cases.{title}"):
            parts.append(part := _uncrossed(own := replace(study, spec=spec), table))
            values = spec.parameters | own.values_of(own.build(part.baseline))
            fixed = part.baseline | {name: own.accept(name, values.get(name)) for name in named}
        # One that follows from others stays unset, or it would stop following them.
        unset = [k for k in named if study.parameters[k].sources and k not in spec.parameters]
        by_case[title] = fixed | dict.fromkeys(unset) | part.baseline
    first, count = parts[0], _checked(parts[0].count * len(parts))

    def in_turn(values: Sequence[Array]) -> Array:
        return np.stack(values, axis=1).ravel()

    columns = {name: in_turn([part.columns[name] for part in parts]) for name in first.columns}
    for name in named:
        if name not in columns:
            columns[name] = np.tile(column([each[name] for each in by_case.values()]), first.count)
    labels = {name: np.repeat(values, len(parts)) for name, values in first.labels.items()}
    labels["case"] = np.tile(column([*cases]), first.count)
    unit = None if first.unit is None else np.repeat(first.unit, len(parts), axis=0)
    return Draws(count, columns, by_case[next(iter(cases))], labels, unit, first.notes, by_case)


def _table(
    study: Study, table: UserTable, factors: Mapping[str, Factor], typical: Mapping[str, Any]
) -> Draws:
    file, columns = study.spec.design.file, {}
    for name, cells in table.items():
        values = []
        for line, value in cells:
            try:
                if value != value or value == "":
                    raise InputError(f"{name} is empty")
                values.append(study.accept(name, value))
            except InputError as error:
                raise InputError(f"{file}, line {line}: {error}") from None
        columns[name] = column(values)[:: study.spec.design.thin]
    count = _checked(max(map(len, columns.values()), default=0))
    if not count:
        raise InputError(f"{file} holds no draws")
    if both := columns.keys() & factors.keys():
        raise InputError(
            f"vary.{min(both)}: {file} has it too; list it in design.ignore to vary it"
        )
    baseline = _baseline(study, row(columns, 0) | dict(typical))
    return Draws(*_with_factors(study, columns, count, factors), baseline)


def _with_factors(
    study: Study, columns: Mapping[str, Array], rows: int, factors: Mapping[str, Factor]
) -> tuple[int, dict[str, Array]]:
    """Each row at each combination of listed values, n times; other factors get a Latin sample."""
    spec = study.spec
    count = _checked(rows * (each := draws_for_each_row(spec)))
    found = {name: np.repeat(values, each) for name, values in columns.items()}
    listed = {name: f.points(None, 0) for name, f in factors.items() if f.vary.values}
    for name, values in zip(listed, np.meshgrid(*listed.values(), indexing="ij"), strict=True):
        found[name] = np.resize(values, count)
    if drawn := {name: f.vary for name, f in factors.items() if name not in listed}:
        unit = unit_sample(
            Design(method="latin", n=count), [*drawn], derive_seed(spec.seed, "design")
        )
        for name, u in zip(drawn, correlated(unit, drawn).T, strict=True):
            found[name] = factors[name].at(u)
    return count, found
