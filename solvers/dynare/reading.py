"""One reading of a file: its equations and its own values, for one setting of its macros."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

import solvers.dynare.commands as commands
from solvers.dynare.calibration import Calibration, History
from solvers.dynare.declarations import Contents
from solvers.dynare.equations import Equations
from solvers.dynare.matlab.interpreter import program
from solvers.dynare.matlab.values import Unknown
from solvers.dynare.matlab.workspace import same
from solvers.dynare.priors import correlation_name, sd_name
from solvers.dynare.source import Files, Place
from solvers.interface.errors import InputError

_MAX_NAMED = 8
_UNSUPPORTED = ("partial_information", "logged_steady_state")


@contextmanager
def shallow(name: str) -> Iterator[None]:
    """Nestings that are each within their limit can together exhaust Python's stack."""
    try:
        yield
    except RecursionError:
        raise InputError(f"{name} nests expressions, blocks or definitions too deeply") from None


def listed(names: Any) -> str:
    """A few names, for a message."""
    names = list(names)
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + f" and {more} more" * (more > 0)


@lru_cache(maxsize=32)
def reading(name: str, files: Files, macros: tuple[tuple[str, Any], ...]) -> "Reading":
    """It is kept, since every draw needs it."""
    with shallow(name):
        return Reading(Contents.read(name, files, dict(macros)), files)


class Reading:
    """All that does not change from draw to draw.

    Attributes
    ----------
    usual
        The file's own values.
    random, pairs
        The shocks that have innovations, and those pairs of them that may be correlated.
    fallback
        Standard deviations for shocks that the file gives none.
    """

    def __init__(self, contents: Contents, files: Files) -> None:
        self.contents, self._files, command = contents, files, contents.command
        self.place = command.place if command else Place(contents.name, 1)
        self.word = command.word if command else ""
        self.equations = Equations(contents)
        self.usual = usual = Calibration(contents, files, {}, History())
        self.options, self.is_path = usual.options, self.word in commands.PATHS
        for option in _UNSUPPORTED:
            if self.options.get(option, "0") != "0":
                raise self.place.refusal(f"the option {option} is not supported; remove it")
        self.in_logs = self.options.get("loglinear", "0") != "0"
        self.random = [] if self.is_path else contents.named("varexo")
        estimates = self.word in commands.ESTIMATING or not command
        self.fallback = self._fallback(usual.priors if estimates else {})
        with suppress(InputError):  # priors may come after a first look at the model
            for block in contents.later:
                if block.word.startswith("estimated_params"):
                    usual.read_priors(block)
        self.pairs = [
            (first, second)
            for (i, first), (j, second) in combinations(enumerate(self.random), 2)
            if not same(usual.covariance[i, j], 0.0)
            or f"{first} {second}" in usual.history.sources
            or f"{second} {first}" in usual.history.sources
            or correlation_name(first, second) in usual.priors
        ]

    def _fallback(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        variances = self.usual.covariance.diagonal()
        silent = [name for name, v in zip(self.random, variances, strict=False) if same(v, 0.0)]
        starts = {k: priors[sd_name(k)].first_value for k in silent if sd_name(k) in priors}
        starts = {name: value for name, value in starts.items() if value is not None}
        self.assumes_unit_variances = bool(silent) and silent == self.random and not starts
        return dict.fromkeys(silent, 1.0) if self.assumes_unit_variances else starts

    def calibrated(self, given: Mapping[str, Any]) -> Calibration:
        """The file's values with some parameters given."""
        own = {k: v for k, v in given.items() if self.contents.kind_of(k) == "parameters"}
        if not own:
            return self.usual
        numbers = {k: np.float64(v) if isinstance(v, float) else v for k, v in own.items()}
        with shallow(self.contents.name):
            return Calibration(self.contents, self._files, numbers, self.usual.history)

    @np.errstate(all="ignore")
    def shock_values(self, values: Calibration) -> dict[str, Any]:
        """Standard deviations and correlations, by the names of their parameters."""
        S, found, sd = values.covariance, {}, {}
        for k, name in enumerate(self.random):
            sd[name] = S[k, k] if isinstance(S[k, k], Unknown) else np.sqrt(S[k, k])
            unset = name in self.fallback and same(S[k, k], 0.0)
            found[sd_name(name)] = self.fallback[name] if unset else sd[name]
        for first, second in self.pairs:
            parts = S[self.random.index(first), self.random.index(second)], sd[first], sd[second]
            value: Any = next((part for part in parts if isinstance(part, Unknown)), None)
            if value is None:
                value = np.where(parts[0] == 0, 0.0, parts[0] / (parts[1] * parts[2]))
            found[correlation_name(first, second)] = (
                value[()] if isinstance(value, np.ndarray) else value
            )
        return found

    def caveats(self) -> Iterator[str]:
        """Where what we do is not what Dynare would."""
        options, usual, name = self.options, self.usual, self.contents.name
        order = options.get("order", "2" if self.word == "stoch_simul" else "1")
        if order != "1" and "linear" not in self.contents.blocks["model"][0].options:
            stated = f"order={order}" if "order" in options else "Dynare's default of order=2"
            yield f"the file asks for {stated}, but it is solved at first order"
        if self.word in commands.ESTIMATING:
            unread = " and mode_file is not read" * ("mode_file" in options)
            yield f"nothing is estimated{unread}: the baseline is the file's calibration"
        if self.word == "extended_path":
            yield "extended_path is not run: moments and samples are those of the first order"
        if filled := [
            *usual.filled,
            *map(sd_name, self.fallback if not self.assumes_unit_variances else ()),
        ]:
            yield f"the file does not set {listed(filled)}, so estimated_params gives the baseline"
        if self.assumes_unit_variances:
            yield "the file gives no shock a variance, so each has a variance of one"
        if usual.spans and not self.is_path:
            yield "shocks in given periods are for perfect foresight, and are ignored here"
        if "qz_criterium" in options:
            yield "qz_criterium is ignored: roots up to 1 + 1e-6 count as stable"
        if "one_sided_hp_filter" in options:
            yield "the one-sided HP filter is not offered; the study's filter is used"
        if program(self._files, usual.steady_file):
            yield (
                f"{usual.steady_file}.m is followed only as far as it is plain arithmetic, and the "
                "steady state is searched for from there"
            )
        if later := [s for s in self.contents.later if s.word not in commands.HARMLESS]:
            yield (
                f"{name} is taken as it stands at {self.word} in line {self.place.line}; "
                f"what follows, from line {later[0].place.line} on, is ignored"
            )
