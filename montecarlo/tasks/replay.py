"""Solving one draw of a store again, step by step."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.analysis.sweep import Sweep
from montecarlo.draws.batch import solve_draw
from montecarlo.draws.context import Draw, DrawGroup
from montecarlo.draws.paths import solve_paths
from montecarlo.draws.regimes import PiecewisePath
from montecarlo.planning.audit import PLAIN_ROUTE, audit, with_pristine_copy
from montecarlo.planning.inputs import study_draws
from montecarlo.planning.recomputation import Earlier, is_solved
from montecarlo.planning.trials import TrialRunner
from montecarlo.store.comparison import distance
from montecarlo.store.description import Description
from montecarlo.store.layout import OK, Field, Layout
from montecarlo.store.results import Outcome, Results
from solvers.equations.system import System
from solvers.equations.tracing import traced_alone
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import split_element
from sweeps.draws import column, row
from sweeps.files import InputFile
from sweeps.study import SHIPPED, Study

_MAX_ROOTS = 5


def replay_draw(store: xr.Dataset, number: int, folder: Path | None = None) -> Iterator[str]:
    """Yield lines of diagnosis, each as soon as it is known. This runs the study's model file."""
    sweep = Sweep(store)
    description = sweep.description
    if not 0 <= number < store.sizes["draw"]:
        raise InputError(f"the store has the draws 0 to {store.sizes['draw'] - 1}, not {number}")
    stored = store.isel(draw=[number])
    values = row({name: stored[name].values for name in description.factors}, 0)
    if sweep.pending[number] and sweep.design.is_sampled:  # its values come with its results
        values = _redrawn(description, number, folder)
    study = _load_study(description, values, folder)
    study = with_pristine_copy(study)
    if any(caveat.startswith(PLAIN_ROUTE) for caveat in description.caveats):
        study = study.plain
    status = sweep.status_names[stored["status"].item()]

    yield f"Draw {number} of {description.title}; stored as {status}"
    fit = study.spec.refit
    free = fit.free_in(study.spec.case_of(number)) if fit else {}
    for name, value in (values | description.parameters).items():
        remark = "  (before it is refitted)" if name in free else ""
        yield f"  {name} = {value}{'  (varied)' if name in values else remark}"
    drawn = {number: dict(values)}
    outcome = solve_draw(study, values, number) if free else None
    if outcome and outcome.status == "ok":
        values |= {name: float(outcome.arrays[name]) for name in free}
    with suppress(SolveFailure, InputError):  # the outcome below says why
        yield from _diagnose(study, values, number)
    outcome = outcome or solve_draw(study, values, number)
    yield f"Status: {outcome.status}" + (f" ({outcome.detail})" if outcome.detail else "")
    results = _stored_results(stored, sweep)
    if outcome.status == "ok":
        yield from _compare(results, outcome)
    if is_solved(results.status, results.layout).all():
        layout = results.layout
        earlier = Earlier(layout, description, lambda _: results, layout.fields, "in the store")
        found = audit(study, TrialRunner(), drawn.items(), earlier)
        difference = next(iter(found.differences()), found.lost_draw())
        yield f"The plain route differs. {difference}" if difference else "The plain route agrees"


def _load_study(description: Description, values: Mapping[str, Any], folder: Path | None) -> Study:
    """Load a store's study, refusing it if a file that this draw reads has changed."""
    spec = description.study
    if spec.model.startswith("<"):
        raise InputError(
            f"the model {spec.model} came from Python; call montecarlo.solve with it and this "
            "draw's values"
        )
    content = spec.model_dump(exclude={"vary", "design", "data"}, exclude_none=True)
    factors = description.factors.items()
    content["parameters"] |= {k: factor.baseline for k, factor in factors if split_element(k)}
    folder = folder or Path(description.folder or SHIPPED)
    # A model file must be the same before it is run, not after.
    model_file = spec.model.rpartition(":")[0]
    if model_file in description.inputs:
        _check_digest(InputFile.read(model_file, folder), description)
    study = Study.load(content, folder)
    for name, value in (description.parameters | dict(values)).items():
        if study.parameter(name).kind == "file":
            study.accept(name, value)
    for file in study.files.values():
        _check_digest(file, description)
    return replace(study, spec=spec).with_output(description.model.output)


def _redrawn(description: Description, number: int, folder: Path | None) -> dict[str, Any]:
    study = _load_study(description, {}, folder)
    if table := study.spec.design.file:
        study.files[table] = InputFile.read(table, study.folder)
        _check_digest(study.files[table], description)
    return study_draws(study).rows([number])[number]


def _check_digest(file: InputFile, description: Description) -> None:
    if description.inputs.get(file.name) != file.digest:
        raise InputError(
            f"{file.name} has changed since the store was made, so the draw cannot be replayed"
        )


def _diagnose(study: Study, values: Mapping[str, Any], number: int) -> Iterator[str]:
    """Yield the residuals of the steady state, the first-order solution and each path."""
    model = study.build(values)
    if not isinstance(model, Model):
        return
    draw = Draw(study.spec, System(model), values, number)
    yield f"Model: {draw.system.size:,} unknowns, {len(model.countries)} countries"
    scenarios = draw.paths
    if draw.stochastic or not (scenarios and all(s.ends for s in scenarios.values())):
        solution = draw.solution
        residual = np.abs(draw.system.steady_residuals(solution.steady[None])).max()
        yield f"Steady state: largest residual {residual:.1e}"
        roots = ", ".join(f"{root:.5f}" for root in solution.roots[:_MAX_ROOTS])
        yield (
            "First order: unique and stable; residual "
            f"{solution.linearised.rule.quadratic.residual[0]:.1e}; largest roots {roots}"
        )
    if not scenarios:
        return
    columns = {name: column([value]) for name, value in values.items()}
    group = DrawGroup(study.spec, traced_alone(model), columns, np.array([number]))
    for name, path in solve_paths(group):
        if isinstance(path, PiecewisePath):
            counts = (f"{key} in {x.sum()} periods" for key, x in path.binding.items())
            yield f"Path {name}: by {path.method}; {'; '.join(counts)}"
            continue
        parts = [f"by {path.method} on {path.horizon} periods", f"residual {path.residual:.1e}"]
        if path.horizon_error is not None:
            parts.append(f"doubling the horizon moves it by {path.horizon_error:.1e}")
        yield f"Path {name}: {'; '.join(parts)}"


def _stored_results(stored: xr.Dataset, sweep: Sweep) -> Results:
    """The results of a store's only draw."""
    others = {"status", *sweep.description.factors}
    fields = {
        name: Field(tuple(map(str, stored[name].dims[1:])), name, stored[name].attrs.get("units"))
        for name in sorted({*map(str, stored)} - others)
    }
    axes = {str(dim): stored[dim].values.tolist() for dim in stored.dims}
    results = Results(Layout(fields, axes, statuses=[*sweep.status_names]), 0, 1)
    for name, array in results.with_status.items():
        array[:] = stored[name].values
    return results


def _compare(stored: Results, outcome: Outcome) -> Iterator[str]:
    """Yield the new scalar results, and how far all results lie from the stored ones."""
    names = [name for name in stored.arrays if name in outcome.arrays]
    results = Results(stored.layout, 0, 1)
    results.record(0, outcome, drop_extra=True)
    for name in names:
        if (array := results.arrays[name]).ndim == 1:
            yield f"  {name} = {array[0]:.10g}"
    if stored.status[0] == OK:
        gaps = [distance(stored.arrays[name], results.arrays[name]).max() for name in names]
        largest = max(gaps, default=0.0)
        yield f"Largest difference from the store, over {len(names)} arrays: {largest:.3g}"
