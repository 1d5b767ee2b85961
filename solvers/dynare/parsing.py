"""A parsed file: its equations and its own values, for one setting of its macro variables."""

from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

import solvers.dynare.commands as commands
from solvers.dynare.declarations import ModFile
from solvers.dynare.equations import ModelEquations
from solvers.dynare.execution import FileValues
from solvers.dynare.experiment import count_of_periods
from solvers.dynare.given import GivenValues, ParameterHistory
from solvers.dynare.matlab.values import UnknownValue
from solvers.dynare.matlab.workspace import same_value
from solvers.dynare.priors import correlation_name, sd_name
from solvers.dynare.source import Files, Place
from solvers.dynare.steady_command import SteadySolver
from solvers.equations.constraints import Constraints
from solvers.interface.errors import InputError, listed

_UNSUPPORTED = ("partial_information", "logged_steady_state")
_NOT_WITH_OCCBIN = ("loglinear", "simul_SHOCKS", "simul_endo_init", "simul_init_regime")


@contextmanager
def recursion_guard(name: str) -> Iterator[None]:
    """Report a RecursionError as bad input: nestings within their limits can still add up."""
    try:
        yield
    except RecursionError:
        raise InputError(f"{name} nests expressions, blocks or definitions too deeply") from None


@lru_cache(maxsize=32)
def parse_model(name: str, files: Files, macros: tuple[tuple[str, Any], ...]) -> "ParsedModel":
    """Parse a file. The result is cached, since every draw needs it."""
    with recursion_guard(name):
        return ParsedModel(ModFile.read(name, files, dict(macros)), files)


_ORDINALS = {1: "first", 2: "second"}


class ParsedModel:
    """Everything about a file that does not change from draw to draw.

    `baseline` holds the file's own values, `stochastic` the shocks that have innovations, and
    `default_sds` standard deviations for those to which the file gives none.
    """

    def __init__(self, mod_file: ModFile, files: Files) -> None:
        self.mod_file = mod_file
        self._files = files
        command = mod_file.command
        self.place = command.place if command else Place(mod_file.name, 1)
        self.word = command.word if command else ""
        self.equations = ModelEquations(mod_file)
        self._solver = SteadySolver(self.equations)
        nothing = GivenValues({}, ParameterHistory())
        self.baseline = baseline = FileValues.of(mod_file, files, nothing, self._solver)
        self.options = baseline.options
        self.is_path = self.word in commands.PATHS
        for option in _UNSUPPORTED:
            if self.options.get(option, "0") != "0":
                raise self.place.error(f"the option {option} is not supported; remove it")
        self.loglinear = self.options.get("loglinear", "0") != "0"
        # In its own experiment Dynare keeps to the bounds only with a solver that is made for them.
        has_solver = "lmmcp" in self.options or self.options.get("solve_algo") in ("10", "11")
        self.keeps_bounds = has_solver or not self.is_path
        self.is_occbin = self.word == "occbin_solver"
        self.constraints = None if self.is_path else self._constraints()
        has_variance = not all(same_value(x, 0.0) for x in baseline.covariance.diagonal())
        is_random = has_variance if self.is_occbin else not self.is_path
        self.stochastic = mod_file.names_of("varexo") if is_random else []
        estimates = self.word in commands.ESTIMATING or not command
        self.default_sds = self._default_sds(baseline.priors if estimates else {})
        with suppress(InputError):  # priors may come after a first look at the model
            for block in mod_file.later:
                if block.word.startswith("estimated_params"):
                    baseline.read_priors(block)
        self.correlated_pairs = self.pairs_in(baseline, baseline.priors)

    def _constraints(self) -> Constraints | None:
        equations, options = self.equations, self.options
        stated = equations.constraints
        if not stated.names:
            if self.is_occbin:
                raise self.place.error("occbin_solver needs an occbin_constraints block")
            return None
        for option in _NOT_WITH_OCCBIN:
            if options.get(option, "0") != "0":
                raise self.place.error(f"the option {option} is not supported with OccBin")
        keys = ("simul_check_ahead_periods", "simul_periods")
        return Constraints(
            stated.names,
            equations.unknowns,
            equations.shocks,
            equations.parameters,
            equations.regimes,
            stated.binds,
            stated.relaxes,
            max(
                Constraints.check_ahead,
                *(count_of_periods(self.place, options, k, "1") for k in keys),
            ),
            options.get("simul_curb_retrench", "0") not in ("0", "false"),
            options.get("simul_periodic_solution", "0") not in ("0", "false"),
        )

    def pairs_in(self, values: FileValues, names: Container[str]) -> list[tuple[str, str]]:
        """The shocks that are correlated in this run of the file, or by one of these `names`."""
        return [
            (first, second)
            for (i, first), (j, second) in combinations(enumerate(self.stochastic), 2)
            if not same_value(values.covariance[i, j], 0.0)
            or f"{first} {second}" in values.history.sources
            or f"{second} {first}" in values.history.sources
            or correlation_name(first, second) in names
        ]

    def _default_sds(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        variances = self.baseline.covariance.diagonal()
        # A size that follows a parameter is set, even if that parameter is zero.
        unset = [
            name
            for name, variance in zip(self.stochastic, variances, strict=False)
            if same_value(variance, 0.0) and not self.baseline.history.sources.get(f"{name} {name}")
        ]
        starts = {k: priors[sd_name(k)].initial_value for k in unset if sd_name(k) in priors}
        starts = {name: value for name, value in starts.items() if value is not None}
        self.assumes_unit_variances = bool(unset) and unset == self.stochastic and not starts
        return dict.fromkeys(unset, 1.0) if self.assumes_unit_variances else starts

    def values_with(self, given: Mapping[str, Any]) -> FileValues:
        """Execute the file again with the `given` parameters, if there are any."""
        parameters = {k: v for k, v in given.items() if self.mod_file.kind_of(k) == "parameters"}
        if not parameters:
            return self.baseline
        numbers = {k: np.float64(v) if isinstance(v, float) else v for k, v in parameters.items()}
        with recursion_guard(self.mod_file.name):
            replacing = GivenValues(numbers, self.baseline.history)
            return FileValues.of(self.mod_file, self._files, replacing, self._solver)

    @np.errstate(all="ignore")
    def shock_values(self, values: FileValues, pairs: list[tuple[str, str]]) -> dict[str, Any]:
        """The shocks' standard deviations and correlations, by the names of their parameters."""
        S = values.covariance
        result, sd = {}, {}
        for k, name in enumerate(self.stochastic):
            sd[name] = S[k, k] if isinstance(S[k, k], UnknownValue) else np.sqrt(S[k, k])
            unset = name in self.default_sds and same_value(S[k, k], 0.0)
            result[sd_name(name)] = self.default_sds[name] if unset else sd[name]
        for first, second in pairs:
            parts = (
                S[self.stochastic.index(first), self.stochastic.index(second)],
                sd[first],
                sd[second],
                values.stated_correlations.get(frozenset((first, second)), 0.0),
            )
            value: Any = next((part for part in parts if isinstance(part, UnknownValue)), None)
            if value is None:
                covariance, product, stated = parts[0], parts[1] * parts[2], parts[3]
                # A zero variance hides the correlation, which a study's own s.d. brings back.
                value = np.where(covariance == 0, stated * (product == 0), covariance / product)
            name = correlation_name(first, second)
            result[name] = value[()] if isinstance(value, np.ndarray) else value
        return result

    @property
    def order(self) -> int:
        """The order of approximation that the file asks for, unless its model is linear."""
        order = self.options.get("order", "2" if self.word == "stoch_simul" else "1")
        is_linear = "linear" in self.mod_file.blocks["model"][0].options
        return int(order) if order.isdecimal() and not (is_linear or self.is_path) else 1

    def caveats(self, mode_file: str | None = None, order: int = 1) -> Iterator[str]:
        """Yield a remark on each way in which our treatment of the file differs from Dynare's."""
        options = self.options
        baseline = self.baseline
        if self.order > order:
            stated = f"order={self.order}" if "order" in options else "Dynare's default of order=2"
            yield f"the file asks for {stated}, but it is solved at {_ORDINALS[order]} order"
        if mode_file:
            yield f"the baseline is the mode in {mode_file}, except for what the study sets"
        elif self.word in commands.ESTIMATING:
            unread = ", and the study names no mode_file" if "mode_file" in options else ""
            yield f"nothing is estimated{unread}: the baseline is the file's calibration"
        if self.word == "extended_path":
            yield "extended_path is not run: moments and samples are those of the first order"
        filled = list(baseline.filled_from_priors)
        if not self.assumes_unit_variances:
            filled += map(sd_name, self.default_sds)
        if filled and not mode_file:
            names = listed(filled, 8, last=", ")
            yield f"the file does not set {names}, so estimated_params gives the baseline"
        if self.assumes_unit_variances:
            yield "the file gives no shock a variance, so each has a variance of one"
        if baseline.deterministic and not self.is_path:
            yield "shocks in given periods are for perfect foresight, and are ignored here"
        if self.equations.complementarities and not self.keeps_bounds:
            yield "the mcp bounds are ignored, as in Dynare, since the solver is not given lmmcp"
        elif self.equations.complementarities and not self.is_path:
            yield "the mcp bounds hold along nonlinear paths alone, not in moments or responses"
        if self.constraints and self.stochastic:
            yield "the constraints hold in paths and samples, not in exact moments or responses"
        elif self.equations.constraints.names and self.is_path:
            yield "OccBin's constraints never bind under perfect foresight, as in Dynare"
        if "qz_criterium" in options:
            yield "qz_criterium is ignored: roots up to 1 + 1e-6 count as stable"
        if baseline.unknown_levels and not baseline.rejection:
            names = listed([k for k in baseline.variables if k in baseline.unknown_levels], 8)
            yield f"the file's steady state of {names} cannot be followed, so it is searched for"
        if test := baseline.unknown_test:
            yield (
                f"the tests in {baseline.steady_file}.m are not applied, so values that it would "
                f"reject are solved ({test.place}: {test.reason})"
            )
        if later := [s for s in self.mod_file.later if s.word not in commands.IGNORED]:
            yield (
                f"{self.mod_file.name} is taken as it stands at {self.word} in line "
                f"{self.place.line}; what follows, from line {later[0].place.line} on, is ignored"
            )
