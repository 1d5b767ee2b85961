"""A study with its model and input files in memory: all that a worker needs."""

import os
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import (
    FileParameter,
    Parameter,
    Parametrised,
    default_in,
    normalise_name,
    split_element,
    value_of,
)
from sweeps.catalogue import find_model
from sweeps.elements import labelled_parameters, named_keys, spelt_out, with_elements
from sweeps.experiments import experiment_parameters
from sweeps.files import InputFile
from sweeps.parameter_files import read_parameter_file
from sweeps.posterior import Chains, mode_values
from sweeps.reading import at, parse_toml, validate
from sweeps.schema.study_file import Fit, StudyFile

SHIPPED = Path(__file__).parent / "studies"
_EARLIER_EDITIONS = {"puzzle": "puzzle-exponents"}  # what a shipped study's name once meant

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


def shipped_studies() -> list[str]:
    """List the studies that come with the project."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


@dataclass(frozen=True, eq=False)  # so that it is hashable, and can key caches
class Study:
    """A checked study. `files` holds each input file under the name that the study gives it.

    For a user's Python model, `pristine` is a pickle from before it ran; empty if none can be made.
    On the plain route (`is_plain`) nothing is traced, and each draw gets its own copy of that.
    """

    name: str
    spec: StudyFile
    model: type[Parametrised]
    folder: Path
    files: dict[str, InputFile]
    is_plain: bool = False
    pristine: bytes | None = None

    @classmethod
    def load(cls, study: StudyLike, folder: Path | None = None) -> "Study":
        """Read a study file, a shipped study, or a mapping with a study file's keys."""
        if isinstance(study, Mapping):
            return cls._resolve("study", study, folder or Path.cwd())
        path = _locate(study)
        content = parse_toml(InputFile.read(path))
        with at(path.name):
            return cls._resolve(path.stem, content, path.resolve().parent)

    def earlier_edition(self) -> "Study | None":
        """Return the study that an earlier release shipped under this one's name, if it differs."""
        if self.name in _EARLIER_EDITIONS and self.folder == SHIPPED.resolve():
            return Study.load(SHIPPED / f"{_EARLIER_EDITIONS[self.name]}.toml")
        return None

    @classmethod
    def _resolve(cls, name: str, content: Mapping[str, Any], folder: Path) -> "Study":
        model = content.get("model")
        if isinstance(model, os.PathLike):
            content = {**content, "model": os.fspath(model)}
        elif callable(model):
            content = {**content, "model": f"<{getattr(model, '__name__', 'function')}>"}
        spec = validate(content)
        with at("model"):
            model_class, files = find_model(model, folder, spec)
        spec = _normalise_names(spec, model_class.parameters)
        if spec.mode_file:
            with at("mode_file"):
                file = files[spec.mode_file] = InputFile.read(spec.mode_file, folder)
                parameters = mode_values(model_class, file) | spec.parameters
            spec = spec.model_copy(update={"parameters": parameters})
        if chains := spec.design.folder:
            with at("design.folder"):
                files[chains] = Chains(chains, folder).manifest()
        study = cls(name, spec, model_class, folder, files, spec.solver.plain)
        for table in study._table_names():
            study.files[table] = InputFile.read(table, folder)
        study = study._with_elements()
        for place, parameter, value in study._stated_values():
            with at(place):
                study.accept(parameter, value)
        study._check_fit()
        return study

    def _with_elements(self) -> "Study":
        """Make parameters of the elements that the study names, and spell out its [vary]."""
        spec, parameters = self.spec, self.model.parameters
        table = self.files[spec.design.file].content if spec.design.file else b""
        is_relative = any(vary.within or vary.estimates for vary in spec.vary.values())
        is_whole = any(name in parameters and parameters[name].is_labelled for name in spec.vary)
        in_table = any(f"{name}[".encode() in table for name in parameters)
        if not (is_relative or is_whole or in_table or any(map(split_element, named_keys(spec)))):
            return self
        for name, value in spec.parameters.items():
            if name in parameters:
                with at(f"parameters.{name}"):
                    self.accept(name, value)
        with at("parameters"):
            base = self.build({})
        names = labelled_parameters(spec, base, table)
        study = replace(self, model=with_elements(base, names)) if names else self
        return replace(study, spec=spelt_out(spec, study.build({}), self.folder))

    def _table_names(self) -> list[str]:
        data = self.spec.data
        names = [self.spec.design.file, *([data.gdp, data.trade, data.accounts] if data else [])]
        return [name for name in names if name]

    def for_solving(self) -> "Study":
        """Return the study without the tables of its design and its data, which no draw reads."""
        tables = self._table_names()
        files = {name: file for name, file in self.files.items() if name not in tables}
        return replace(self, files=files, pristine=self.pristine if self.is_plain else None)

    def _stated_values(self) -> Iterator[tuple[str, str, Any]]:
        for name, value in self.spec.parameters.items():
            yield f"parameters.{name}", name, value
        for case, values in self.spec.cases.items():
            for name, value in values.items():
                yield f"cases.{case}.{name}", name, value
        if self.spec.welfare and isinstance(against := self.spec.welfare.against, dict):
            for name, value in against.items():
                yield f"welfare.against.{name}", name, value
        for name, vary in self.spec.vary.items():
            for value in vary.values or ():
                yield f"vary.{name}", name, value

    def _check_fit(self) -> None:
        """Check a fit that each draw makes. Any other is checked by the command that makes it."""
        spec = self.spec
        if spec.refit:
            self.checked_fit()
            drawn = {*spec.vary, *(name for case in spec.cases.values() for name in case)}
            if both := drawn & spec.refit.parameters.keys():
                raise InputError(
                    f"fit.parameters.{min(both)}: it cannot also be varied or in a case"
                )

    def checked_fit(self) -> Fit:
        """Check the study's [fit] against the model and the cases, and return it."""
        fit = self.spec.fit
        if fit is None:
            raise InputError(f"{self.name} has no [fit.parameters] and [fit.targets] tables")
        for name, bounds in fit.parameters.items():
            with at(f"fit.parameters.{name}"):
                if self.parameter(name).kind != "real":
                    raise InputError("only real numbers can be fitted")
                if not self.accept(name, bounds.low) < self.accept(name, bounds.high):
                    raise InputError("low must be below high")
        named = [case for bounds in fit.parameters.values() for case in bounds.cases or ()]
        named += [k for t in fit.targets.values() if isinstance(t.value, dict) for k in t.value]
        for case in named:
            if case not in self.spec.cases:
                raise InputError(f"fit: {unknown('case', case, self.spec.cases)}")
        return fit

    @cached_property
    def parameters(self) -> dict[str, Parameter[Any]]:
        """The model's parameters, and the names that paths use for sizes and dates."""
        return experiment_parameters(self.spec) | dict(self.model.parameters)

    def parameter(self, name: str) -> Parameter[Any]:
        """Look up a parameter by name."""
        name = normalise_name(self.parameters, name)
        if name not in self.parameters:
            raise InputError(unknown("parameter", name, self.parameters))
        return self.parameters[name]

    def accept(self, name: str, value: Any) -> Any:
        """Check a value and return it as the store will hold it; a file is read and kept."""
        parameter = self.parameter(name)
        if not isinstance(parameter, FileParameter) or value is None:
            return parameter.accept(value)
        if not isinstance(value, str):
            raise InputError(f"{name} must be {parameter.valid}, as text")
        if value not in self.files:
            self.files[value] = read_parameter_file(parameter, value, self.folder)
        parameter.accept(self.files[value])
        return value

    def build(self, values: Mapping[str, Any]) -> Parametrised:
        """Build the model at these values, with the study's fixed parameters and its defaults."""
        parameters = self.model.parameters
        given = {}
        for name, value in {**self.spec.parameters, **values}.items():
            if name in parameters:
                given[name] = self.files.get(value) if parameters[name].kind == "file" else value
        kind = pickle.loads(self.pristine) if self.is_plain and self.pristine else self.model
        model = kind(**given)
        if self.spec.output:
            vars(model)["output"] = self.spec.output
        return model

    def with_output(self, name: str | None) -> "Study":
        """Return the study with this variable as output, unless it names one itself."""
        guess = getattr(self.model, "output", None)
        if self.spec.output or name is None or not isinstance(guess, str) or name == guess:
            return self
        return replace(self, spec=self.spec.model_copy(update={"output": name}))

    @cached_property
    def plain(self) -> "Study":
        """The study on the plain route."""
        return self if self.is_plain else replace(self, is_plain=True)

    def without(self, *tables: str) -> "Study":
        """Return the study without some tables. The copy is cached, so its traces are too."""
        if tables not in self._reduced:
            empty = {name: StudyFile.model_fields[name].get_default() for name in tables}
            self._reduced[tables] = replace(self, spec=self.spec.model_copy(update=empty))
        return self._reduced[tables]

    @cached_property
    def _reduced(self) -> dict[tuple[str, ...], "Study"]:
        return {}

    def values_of(self, model: Parametrised) -> dict[str, Any]:
        """Return every parameter's value in `model`, with files by name."""
        values = {}
        for name, parameter in model.parameters.items():
            if parameter.kind == "file":
                file = model.given.get(name)
                values[name] = file.name if file else default_in(model, name)
            else:
                values[name] = value_of(model, name)
        return values


def _normalise_names(spec: StudyFile, parameters: Mapping[str, Any]) -> StudyFile:
    """Spell the parameters' names as Python has normalised them in the model's code."""

    def keys(table: Mapping[str, Any]) -> dict[str, Any]:
        renamed = {normalise_name(parameters, name): value for name, value in table.items()}
        if len(renamed) < len(table):
            raise InputError(f"two of the names {', '.join(table)} are the same to Python")
        return renamed

    vary = {
        name: entry.model_copy(update={"correlation": keys(entry.correlation)})
        if entry.correlation
        else entry
        for name, entry in keys(spec.vary).items()
    }
    changes: dict[str, Any] = {"parameters": keys(spec.parameters), "vary": vary}
    changes["cases"] = {name: keys(case) for name, case in spec.cases.items()}
    if spec.fit:
        changes["fit"] = spec.fit.model_copy(update={"parameters": keys(spec.fit.parameters)})
    return spec.model_copy(update=changes)


def _locate(study: str | os.PathLike[str]) -> Path:
    path = Path(study)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    if str(study) in shipped_studies():
        return SHIPPED / f"{study}.toml"
    local = [file.name for file in Path().glob("*.toml")]
    raise InputError(unknown("study", study, shipped_studies() + local))
