"""From a study to its draws: its factors and baseline go to the design, once for each case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed
from sweeps.design import DESIGNS
from sweeps.design.listed import POSTERIOR_DRAWS
from sweeps.draws import Draws, checked_count, column, derive_seed, row
from sweeps.experiments import experiment_parameters
from sweeps.factors import DistributedFactor, Factor, ListedFactor
from sweeps.posterior import Chains, by_parameter, estimation_of, normal_draws
from sweeps.reading import at
from sweeps.study import Study

UserTable = Mapping[str, tuple[Array, Array]]  # column -> its lines in the file, and its values


def draw_design(study: Study, table: UserTable | None = None) -> Draws:
    """Lay out the study's draws. `table` has the contents of the design's `file`, if any."""
    return (_draw_each_case if study.spec.crossed else _draw)(study, table or {})


def _draw(study: Study, table: UserTable) -> Draws:
    design = study.spec.design
    factors = {name: _factor(study, name) for name in study.spec.vary}
    medians = {name: factor.quantile(np.array([0.5])).item() for name, factor in factors.items()}
    if design.draws_are_cases:
        given = _case_rows(study)
    elif design.is_posterior:
        with at("design"):
            given = _posterior_rows(study, medians)
    elif design.file is not None:
        given = _table_rows(study, table, medians)
    else:
        given = Draws(1, {}, _baseline(study, medians))
    with at("design"):
        draws = design.draw(factors, given, derive_seed(study.spec.seed, "design"))
    return replace(draws, caveats=given.caveats)


def _factor(study: Study, name: str) -> Factor:
    vary = study.spec.vary[name]
    with at(f"vary.{name}"):
        for key in ("group", "correlation", "points"):
            if getattr(vary, key) and key not in study.spec.design.factor_keys:
                methods = listed(design.name for design in DESIGNS if key in design.factor_keys)
                raise InputError(f"only {methods} designs have {key.removesuffix('s')}s")
        if vary.values is None:
            return DistributedFactor(vary, study.parameter(name))
        return ListedFactor(vary, [_as_listed(study, name, value) for value in vary.values])


def _as_listed(study: Study, name: str, value: Any) -> Any:
    """Check a value. A function that may well count with it gets a whole number as one."""
    accepted = study.accept(name, value)
    return value if type(value) is int and study.parameter(name).may_be_whole else accepted


def _baseline(study: Study, typical: Mapping[str, Any]) -> dict[str, Any]:
    """Return each varied parameter's fixed value, else its default, else its `typical` value."""
    fixed = study.spec.parameters
    needed = {*experiment_parameters(study.spec), *getattr(study.model, "required", ())}
    needed -= {name for name, p in study.model.parameters.items() if p.default is not None}
    if missing := sorted(needed - fixed.keys() - typical.keys()):
        raise InputError(f"{missing[0]} has no value: give it one in [parameters] or [vary]")
    supplied = {name: typical[name] for name in needed - fixed.keys()}
    with at("parameters"):
        values = fixed | supplied | study.values_of(study.build(supplied))
    return {
        name: _as_listed(study, name, values[name])
        if type(value) is int
        else study.accept(name, values[name])
        for name, value in typical.items()
    }


def _case_rows(study: Study) -> Draws:
    """Return a draw for each case, with every parameter that any case sets."""
    cases = study.spec.cases
    first: dict[str, Any] = {}
    for case in cases.values():
        first |= {name: value for name, value in case.items() if name not in first}
    baseline = _baseline(study, first)
    supplied = {k: v for k, v in baseline.items() if study.parameters[k].default is None}
    rows = []
    for title, case in cases.items():
        with at(f"cases.{title}"):
            rows.append(baseline | case | study.values_of(study.build(supplied | case)))
    columns = {k: column([_as_listed(study, k, values[k]) for values in rows]) for k in first}
    return Draws(len(cases), columns, baseline, {"case": column(list(cases))})


def _table_rows(study: Study, table: UserTable, medians: dict[str, Any]) -> Draws:
    """Check the user's table, and return its rows, thinned."""
    file = study.spec.design.file
    thin = study.spec.design.thin
    columns = {name: _checked_column(study, name, *cells)[::thin] for name, cells in table.items()}
    count = checked_count(max(map(len, columns.values()), default=0))
    if not count:
        raise InputError(f"{file} holds no draws")
    if both := columns.keys() & medians.keys():
        raise InputError(
            f"vary.{min(both)}: {file} has it too; list it in design.ignore to vary it"
        )
    return Draws(count, columns, _baseline(study, row(columns, 0) | medians))


def _checked_column(study: Study, name: str, lines: Array, cells: Array) -> Array:
    """Return a table's column as the store will hold it, or name the line of its first mistake."""
    parameter = study.parameter(name)
    if parameter.kind in ("real", "whole") and cells.dtype.kind in "fiu":
        with np.errstate(invalid="ignore"):
            if np.all(parameter.admits(cells)):
                stays_whole = parameter.may_be_whole and cells.dtype.kind != "f"
                return cells.astype(np.int64 if parameter.kind == "whole" or stays_whole else float)
    values = []
    for line, value in zip(lines.tolist(), cells.tolist(), strict=True):
        try:
            if value != value or value == "":
                raise InputError(f"{name} is empty")
            values.append(study.accept(name, value))
        except InputError as error:
            raise InputError(f"{study.spec.design.file}, line {line}: {error}") from None
    return column(values)


def _posterior_rows(study: Study, medians: dict[str, Any]) -> Draws:
    """Return draws from a Dynare file's chains, or from the normal approximation at its mode."""
    spec, design = study.spec, study.spec.design
    estimation = estimation_of(study.model)
    count = checked_count(design.n or POSTERIOR_DRAWS)
    if design.folder:
        drop = estimation.drop if design.drop is None else design.drop
        rows, caveats = Chains(design.folder, study.folder).draws(estimation, count, drop)
    else:
        file = study.files[spec.mode_file or ""]
        mode = estimation.read_mode(file.name, file.content)
        rows, caveats = normal_draws(estimation, mode, count, derive_seed(spec.seed, "posterior"))
    columns = by_parameter(study.model, estimation, rows, design.ignore)
    if not columns:
        raise InputError("ignore leaves no parameter to draw")
    otherwise = {*medians, *(name for case in spec.cases.values() for name in case)}
    if both := [name for name in columns if name in otherwise]:
        raise InputError(
            f"the posterior gives {listed(both, 3)}; remove that from [vary] and [cases], or list "
            "it in design.ignore"
        )
    baseline = _baseline(study, row(columns, 0) | medians)
    return Draws(len(rows), columns, baseline, caveats=tuple(caveats))


def _draw_each_case(study: Study, table: UserTable) -> Draws:
    """Interleave the cases' draws, so that a larger n still begins with a smaller n's draws."""
    cases = study.spec.cases
    names = list(dict.fromkeys(name for case in cases.values() for name in case))
    if both := table.keys() & names:
        raise InputError(f"a case sets {min(both)}, which {study.spec.design.file} has too")
    parts = []
    baselines = {}
    for title, case in cases.items():
        spec = study.spec.model_copy(update={"parameters": study.spec.parameters | case})
        variant = replace(study, spec=spec)
        with at(f"cases.{title}"):
            part = _draw(variant, table)
            values = spec.parameters | variant.values_of(variant.build(part.baseline))
            fixed = part.baseline | {k: _as_listed(variant, k, values.get(k)) for k in names}
        # A parameter that follows from others stays unset, or it would stop following them.
        unset = [k for k in names if study.parameters[k].sources and k not in spec.parameters]
        baselines[title] = fixed | dict.fromkeys(unset) | part.baseline
        parts.append(part)

    first = parts[0]
    count = checked_count(first.count * len(parts), is_flat=study.spec.design.is_flat)
    columns = {k: np.stack([p.columns[k] for p in parts], axis=1).ravel() for k in first.columns}
    labels = {name: np.repeat(values, len(parts)) for name, values in first.labels.items()}
    by_case = {k: column([b[k] for b in baselines.values()]) for k in names if k not in columns}
    if first.sample:
        first = replace(first, sample=replace(first.sample, cases=(*cases,), by_case=by_case))
    else:
        columns |= {name: np.tile(values, first.count) for name, values in by_case.items()}
        labels["case"] = np.tile(column(list(cases)), first.count)
    return replace(
        first,
        count=count,
        columns=columns,
        labels=labels,
        unit=None if first.unit is None else np.repeat(first.unit, len(parts), axis=0),
        baseline=baselines[next(iter(cases))],
        by_case=baselines,
    )
