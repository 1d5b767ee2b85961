"""Trying a study's claims, targets and report settings before any draw is solved."""

from collections.abc import Collection, Iterable

import xarray as xr

from montecarlo.analysis.expressions import check_expression, evaluate_claim, only_axis, quantity
from montecarlo.store.description import Description
from solvers.interface.errors import InputError, unknown
from sweeps.reading import at
from sweeps.schema.report import FigureEntry
from sweeps.schema.study_file import StudyFile


def check_expressions(store: xr.Dataset, study: StudyFile) -> None:
    """Try a study's claims and report settings on a data set that is laid out like its store."""
    _check_quantities(store, study)
    for name, claim in study.claims.items():
        with at(f"claims.{name}"):
            evaluate_claim(store, claim)
    with at("report.outputs"):
        for output in study.report.outputs or ():
            quantity(store, output, over="period")
    with at("report.question"):
        _check_question(store, study)
    with at("report.cases"):
        _check_known("case", study.report.cases, study.cases)
    with at("report.estimates"):
        for output in study.report.estimates:
            quantity(store, output)
    with at("report.labels"):
        _check_labels(store, study)
    with at("fit.targets"):
        for target in study.refit.targets if study.refit else ():
            quantity(store, target)
    with at("report.figures"):
        _check_figures(store, study)
    if table := study.report.comparison:
        with at("report.comparison"):
            for column in table.columns:
                rows = column.rows or {}
                _check_known("case", [column.case] if column.case else [], study.cases)
                _check_known("row", [*column.published, *column.fitted, *rows], table.rows)
                for expression in filter(None, (table.rows | rows).values()):
                    quantity(store, expression)


def _check_question(store: xr.Dataset, study: StudyFile) -> None:
    question = study.report.question
    if question and question not in study.claims:
        try:
            quantity(store, question)
        except InputError as error:
            problem = unknown("claim", question, study.claims)
            raise InputError(f"{problem}\nNor is it a result: {error}") from None


def _check_quantities(store: xr.Dataset, study: StudyFile) -> None:
    taken = {*store.variables, *Description.from_attrs(store.attrs).parameters}
    for name in study.quantities:
        if name in taken:
            raise InputError(f"quantities.{name}: a result or a parameter has that name already")
        check_expression(store, name)


def _check_figures(store: xr.Dataset, study: StudyFile) -> None:
    arrays = [str(name) for name in store]
    curves = [name for name in arrays if store[name].ndim == 2]
    scenarios = list(store["scenario"].values) if "scenario" in store.coords else []
    for figure in study.report.figures:
        experiments = [*scenarios, *study.responses]
        _check_known("scenario", [figure.scenario] if figure.scenario else [], experiments)
        prefix = f"{figure.prefix(scenarios)}_"
        paths = [name.removeprefix(prefix) for name in arrays if name.startswith(prefix)]
        _check_known("stored path", figure.observables, paths)
        _check_known("observable of this figure", figure.index, figure.observables)
        _check_known("array with one axis", figure.statistics, curves)
        if figure.scatter:
            _check_known("array", ["intensity", f"corr_{figure.scatter}"], arrays)
        _check_known("case", figure.cases or [], study.cases)
        if (path := figure.fan or figure.signs) and only_axis(store, path) != "period":
            raise InputError(f"{path} does not run over periods")
        if figure.ranking:
            only_axis(store, figure.ranking)
        if figure.map:
            _check_map(store, study, figure)


def _check_map(store: xr.Dataset, study: StudyFile, figure: FigureEntry) -> None:
    if not study.design.fills_space:
        raise InputError(
            f"a map needs factors that vary together, which the design {study.design.method!r} "
            'lacks; use method = "grid"'
        )
    _check_known("factor", figure.map, Description.from_attrs(store.attrs).factors)
    for name in figure.map:
        if store[name].dtype.kind not in "fiu":
            raise InputError(f"a map's factors are numbers, and {name} is not")
    _check_known("claim", [figure.claim] if figure.claim else [], study.claims)
    if figure.quantity:
        quantity(store, figure.quantity)


def _check_labels(store: xr.Dataset, study: StudyFile) -> None:
    description = Description.from_attrs(store.attrs)
    known = [*store.data_vars, *description.parameters, *description.model.observables]
    known += [*study.cases, *(study.report.outputs or ()), *description.model.shocks]
    known += [*study.quantities, *study.claims]
    known += [x for f in study.report.figures for x in (f.fan, f.signs, f.ranking, f.quantity) if x]
    known += [str(label) for dim in store.dims if dim != "draw" for label in store[dim].values]
    known += [str(value) for vary in study.vary.values() for value in vary.values or ()]
    known += [vary.group for vary in study.vary.values() if vary.group]
    _check_known("name", study.report.labels, [*map(str, known)])
    if len({study.report.labels.get(case, case) for case in study.cases}) < len(study.cases):
        raise InputError("each case needs a label of its own")


def _check_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(unknown(kind, name, known))
