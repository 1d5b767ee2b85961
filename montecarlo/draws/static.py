"""Solving the draws of a static model."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from montecarlo.store.layout import Field, Layout
from montecarlo.store.results import Outcome
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.static import StaticModel
from sweeps.draws import row
from sweeps.schema.study_file import StudyFile
from sweeps.study import Study

_FOR_DYNAMIC_MODELS = ("observables", "paths", "responses", "simulation", "welfare", "data")


def static_layout(model: StaticModel, spec: StudyFile) -> Layout:
    """The arrays that the model declares."""
    for key in _FOR_DYNAMIC_MODELS:
        if getattr(spec, key):
            raise InputError(f"{key}: the model is static; choose its results with [store] arrays")
    fields = {name: Field(r.dims, r.meaning, r.units) for name, r in model.results.items()}
    return Layout(fields, {dim: list(labels) for dim, labels in model.axes().items()})


def solve_static_draws(
    study: Study, columns: Mapping[str, Array], count: int
) -> Iterator[tuple[Array, Outcome]]:
    """Yield the draws' positions in groups that have one status, with arrays [draw, ...]."""
    alike: dict[Hashable, dict[int, StaticModel]] = defaultdict(dict)
    for position in range(count):
        try:
            model = study.build(row(columns, position))
        except InputError as error:
            yield np.array([position]), Outcome("invalid_parameters", detail=str(error))
        else:
            assert isinstance(model, StaticModel)
            alike[model.structure][position] = model
    for models in alike.values():
        first = next(iter(models.values()))
        for positions in np.array_split([*models], -(-len(models) // first.group_size)):
            with np.errstate(all="ignore"):
                arrays, failures = first.solve([models[k] for k in positions])
            for k, failure in failures.items():
                yield positions[[k]], Outcome(failure.cause, detail=failure.detail)
            if (ok := np.setdiff1d(np.arange(len(positions)), [*failures])).size:
                kept = {name: array[ok] for name, array in arrays.items()}
                yield positions[ok], Outcome("ok", kept, first.axes())
