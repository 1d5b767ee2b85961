"""Elements of labelled parameters, such as theta['auto'], as parameters of their own."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import (
    Parameter,
    Parametrised,
    element_name,
    elements_of,
    split_element,
    value_of,
)
from sweeps.factors import Vary
from sweeps.parameter_files import read_table
from sweeps.reading import at
from sweeps.schema.study_file import StudyFile

STORABLE = re.compile(r"\w+\['\w[\w .,&+()-]*'\]")  # an element's name, as that of an array

_ESTIMATES = ("estimate", "value", "coefficient", "mean")
_ERRORS = ("se", "standard_error", "std_error", "sd")


class WithElements(Parametrised):
    """A model that also takes single elements of its parameters `expanded`."""

    expanded: ClassVar[Collection[str]] = ()

    def __init__(self, /, **given: Any) -> None:
        for key, (name, label) in [(k, each) for k in given if (each := split_element(k))]:
            if (whole := given.get(name)) is None:
                whole = self.parameters[name].default
            # A copy of the same kind, so that a function that has a Series gets one.
            given[name] = whole.astype(float) if hasattr(whole, "astype") else dict(whole or {})
            given[name][label] = self.parameters[key].accept(given.pop(key))
        super().__init__(**given)

    def _value(self, name: str) -> Any:
        if element := split_element(name):
            return elements_of(super()._value(element[0])).get(element[1])
        return super()._value(name)


def with_elements(base: Parametrised, names: Collection[str]) -> type[Parametrised]:
    """The class of a model, with a parameter for each element of some that are labelled."""
    kind = type(base)
    members: dict[str, Any] = {"expanded": names, "__doc__": kind.__doc__, "__module__": __name__}
    for name in names:
        whole = kind.parameters[name]
        bounds = {key: getattr(whole, key) for key in ("low", "high", "above", "below")}
        for label, value in elements_of(value_of(base, name)).items():
            meaning = f"{whole.meaning or name} of {label}"
            members[element_name(name, label)] = Parameter(float(value), meaning, **bounds)
    return type(kind.__name__, (WithElements, kind), members)


def named_keys(spec: StudyFile) -> Iterator[str]:
    """Yield whatever a study sets, varies or fits."""
    yield from (*spec.parameters, *spec.vary, *(spec.fit.parameters if spec.fit else ()))
    for values in [*spec.cases.values(), spec.welfare and spec.welfare.against]:
        yield from values if isinstance(values, dict) else ()


def labelled_parameters(spec: StudyFile, base: Parametrised, table: bytes) -> list[str]:
    """The parameters whose elements a study, or its `table` of draws, names or varies."""
    wanted = []
    for key in named_keys(spec):
        name, label = split_element(key) or (key, None)
        if name not in base.parameters:
            continue
        labels = elements_of(value_of(base, name))
        if label is not None and not labels:
            raise InputError(f"{key}: {name} has no labelled elements")
        if label is not None and label not in labels:
            raise InputError(f"{key}: {unknown('label', label, labels)}")
        if label is not None or (labels and key in spec.vary and not spec.vary[key].values):
            wanted.append(name)
    wanted += [name for name in base.parameters if f"{name}[".encode() in table]
    return [name for name in dict.fromkeys(wanted) if elements_of(value_of(base, name))]


def spelt_out(spec: StudyFile, model: Parametrised, folder: Path) -> StudyFile:
    """Give each element of a parameter that is varied whole its own entry, and each its range."""
    parameters, vary = dict(spec.parameters), dict[str, Vary]()
    for name, entry in spec.vary.items():
        keys = [name]
        if name in getattr(model, "expanded", ()) and not entry.values:
            keys = [key for key in model.parameters if key.startswith(f"{name}[")]
            keys = [key for key in keys if key not in spec.vary and key not in parameters]
        with at(f"vary.{name}"):
            if entry.estimates:
                for key, (estimate, error) in _estimates(entry.estimates, name, model, folder):
                    if key in keys:
                        parameters[key] = estimate
                        vary |= {key: _around(entry, model.parameters[key], estimate, error)}
            elif entry.within and name in model.parameters:
                vary |= {key: _within(entry, key, model) for key in keys}
            else:
                vary |= dict.fromkeys(keys, entry)
    return spec.model_copy(update={"parameters": parameters, "vary": vary})


def _within(entry: Vary, name: str, model: Parametrised) -> Vary:
    """The range within a share of the baseline."""
    value = value_of(model, name)
    if model.parameters[name].kind != "real" or not value or not entry.within:
        raise InputError(f"within needs a baseline that is a number but not 0; {name} is {value}")
    if entry.low is not None or entry.high is not None:
        raise InputError("give either within, or low and high")
    low, high = sorted(float(f"{value * (1 + k * entry.within):.12g}") for k in (-1, 1))
    return _updated(entry, within=None, low=low, high=high)


def _around(entry: Vary, parameter: Parameter[Any], estimate: float, error: float) -> Vary:
    """By default a normal distribution, which the parameter's own bounds cut off."""
    changes: dict[str, Any] = {"estimates": None, "mean": estimate, "sd": error}
    if "distribution" not in entry.model_fields_set:
        changes["distribution"] = "normal"
        margin = 1e-6 * error  # inside a bound that may not be reached
        low = parameter.low if parameter.above is None else parameter.above + margin
        high = parameter.high if parameter.below is None else parameter.below - margin
        changes |= {k: x for k, x in (("low", low), ("high", high)) if getattr(entry, k) is None}
    return _updated(entry, **changes)


def _updated(entry: Vary, **changes: Any) -> Vary:
    given = entry.model_dump(exclude_unset=True) | changes
    return Vary(**{key: value for key, value in given.items() if value is not None})


def _estimates(
    path: str, name: str, model: Parametrised, folder: Path
) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield each element that a table lists, with its estimate and its standard error."""
    labels: Mapping[str, Any] = elements_of(value_of(model, name))
    if not labels:
        raise InputError(f"estimates are for a labelled parameter, and {name} is not one")
    file = read_table(path, folder)
    table = file.table([file.first_column()], [name, *_ESTIMATES, *_ERRORS])
    columns = [
        next((table.numbers[key] for key in keys if key in table.numbers), None)
        for keys in ((name, *_ESTIMATES), _ERRORS)
    ]
    estimates, errors = columns
    if estimates is None or errors is None:
        raise InputError(f"{path} needs the labels in its first column, and then estimate and se")
    ((texts, codes),) = table.labels.values()
    for k, code in enumerate(codes.tolist()):
        if texts[code] not in labels:
            raise table.error(k, unknown("label", texts[code], labels))
        if code in codes[:k] or not (np.isfinite(estimates[k]) and 0 < errors[k] < np.inf):
            raise table.error(k, "each label needs one row, with an estimate and a positive se")
        yield element_name(name, texts[code]), (float(estimates[k]), float(errors[k]))
