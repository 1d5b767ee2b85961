"""A store's description of its study, kept as text attributes that any format can carry."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from solvers.interface.errors import InputError
from sweeps.files import DYNARE_SUFFIXES
from sweeps.schema.study_file import StudyFile

FORMAT = "trade-montecarlo"
FORMAT_VERSION = 1
PYTHON = "<python>"  # in `source`, the version whose compiled code the digests are of
# The keys that change no stored number.
_PRESENTATION = {"title", "quantities", "claims", "report", "run"}


class FactorInfo(BaseModel):
    """A varied parameter."""

    meaning: str = ""
    symbol: str | None = None
    baseline: Any = None
    by_case: dict[str, Any] = {}  # its baseline in each case, where cases cross the design


class FittedInfo(BaseModel):
    """What the model says was fitted, in some `cases` or, with none, throughout."""

    parameters: list[str]
    targets: list[str]
    remark: str = ""
    cases: list[str] = []


class ModelInfo(BaseModel):
    """What figures and regressions need to know of the model."""

    output: str | None = None
    core: list[str] = []
    period: str = "period"
    first_period: int = 0
    observables: dict[str, str] = {}  # name -> meaning
    symbols: dict[str, str] = {}  # name -> LaTeX
    measured: str | None = None  # the observable to set beside data's output, if it is another
    shocks: dict[str, str] = {}  # name -> meaning
    parameters: dict[str, FactorInfo] = {}  # the fitted ones
    levels: list[str] = []  # the observables whose paths are not deviations
    statistics: list[str] = []  # the model's own scalars
    labelled_statistics: list[str] = []  # the model's own arrays


class Description(BaseModel):
    """The study, model and versions behind a store. `parameters` has the values not varied."""

    name: str
    study: StudyFile
    parameters: dict[str, Any]
    factors: dict[str, FactorInfo]
    model: ModelInfo
    inputs: dict[str, str]  # file -> SHA-256
    folder: str | None  # what the files are relative to; None for a shipped study
    versions: dict[str, str]
    data: dict[str, Any] | None = None
    workers: list[dict[str, str]] = []  # each set of versions that a cluster's workers had
    caveats: list[str] = []  # what a reader of the results must know; the report prints them
    fitted: list[FittedInfo] = []
    source: dict[str, str] = {}  # each function and constant of a user's model -> its digest

    @property
    def title(self) -> str:
        """The study's title, or else its name."""
        return self.study.title or self.name

    def to_attrs(self) -> dict[str, Any]:
        """Return the description as the attributes of the store's root."""
        parts = {key: json.dumps(value) for key, value in self.model_dump(mode="json").items()}
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "title": self.title} | parts

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Description":
        """Read the attributes of a store, or of a data set opened from one."""
        if attrs.get("format") != FORMAT:
            raise InputError(
                "this is not a store written by montecarlo, or it has lost its attributes"
            )
        if attrs.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"the store has format version {attrs.get('format_version')}, but this release "
                f"reads {FORMAT_VERSION}; upgrade trade-montecarlo"
            )
        try:
            return cls.model_validate(
                {key: json.loads(attrs[key]) for key in cls.model_fields if key in attrs}
            )
        except (KeyError, TypeError, json.JSONDecodeError, ValidationError) as error:
            raise InputError(f"the store's attributes are damaged: {error}") from None

    def differences(self, stored: "Description") -> dict[str, tuple[Any, Any]]:
        """Map each changed setting that affects the results to its stored and present values."""
        old, new = stored._settings(), self._settings()
        # A parameter that neither study sets may be new to the model, or follow from others.
        unset = self.parameters.keys() ^ stored.parameters.keys()
        if self.study.model.lower().endswith(DYNARE_SUFFIXES):  # its digest vouches for its values
            unset |= self.parameters.keys()
        unset -= {*self.study.parameters, *self.factors, *stored.study.parameters, *stored.factors}
        ignored = {f"parameters.{name}" for name in unset}
        keys = [key for key in old | new if key not in ignored]
        return {k: (old.get(k), new.get(k)) for k in keys if old.get(k) != new.get(k)}

    def edits(self, stored: "Description") -> list[str]:
        """List the model's functions and constants that are known to have changed."""
        old = stored.source
        if old.get(PYTHON) != self.source.get(PYTHON):
            return []
        return [name for name, digest in self.source.items() if old.get(name, digest) != digest]

    def _settings(self) -> dict[str, Any]:
        ignored = (
            _PRESENTATION | {"parameters", "output"} | (set() if self.study.refit else {"fit"})
        )
        study = self.study.model_dump(mode="json", exclude=ignored)
        if self.study.design.runs_in_rounds:  # its other keys only say how far it goes
            study["design"] = {"method": self.study.design.method}
        extra = {
            "output": self.model.output,
            "parameters": self.parameters | {k: info.baseline for k, info in self.factors.items()},
            "SHA-256 of the file": {name: digest[:16] for name, digest in self.inputs.items()},
            "order of": {key: list(study[key]) for key in ("vary", "cases", "paths", "responses")},
        }
        return dict(_flatten(study | extra))


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables, under a dotted key such as `design.n`."""
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            for k, item in enumerate(value):
                yield from _flatten(item, f"{prefix}{key}[{k}].")
        elif isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}{' ' if ' ' in key else '.'}")
        else:
            yield prefix + key, value
