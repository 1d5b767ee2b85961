"""Executing a file up to its first computing command, to find its values.

This is repeated for each set of given parameters, which may be symbols, so that whatever the file
derives from a parameter follows it.
"""

import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

import solvers.dynare.commands as commands
from solvers.dynare.declarations import ModFile, expression
from solvers.dynare.given import GivenValues, ParameterHistory
from solvers.dynare.grammar import Tree
from solvers.dynare.levels import (
    LevelSnapshot,
    SteadyCall,
    UnsolvedLevel,
    initial_guesses,
    with_auxiliaries,
)
from solvers.dynare.matlab.expressions import MatlabEvaluator, value_or_unknown
from solvers.dynare.matlab.interpreter import ControlFlow, MatlabInterpreter
from solvers.dynare.matlab.statements import Code, functions_in, read_program, signature
from solvers.dynare.matlab.values import (
    NOT_NUMBERS,
    UnknownValue,
    UnknownValueError,
    is_true,
    known,
    matrix,
)
from solvers.dynare.matlab.workspace import VarScope, Workspace, same_value
from solvers.dynare.priors import Prior, read_priors
from solvers.dynare.scanner import Statement
from solvers.dynare.shocks import DeterministicShock, read_shocks
from solvers.dynare.source import Files, Place, excerpt, lines_of
from solvers.dynare.steady_command import SteadySolver
from solvers.interface.errors import InputError, unknown

_LITERAL = re.compile(r"[0-9]{1,15}(\.[0-9]+)?")
_BEFORE_SETUP = ("initval", "endval", "histval", "shocks", "mshocks", "steady")


class _CommandReached(Exception):
    """Raised at the first computing command, to stop execution."""


class FileValues:
    """The file's parameters, levels, shocks and options, with some parameters `given`.

    Attributes
    ----------
    last
        The levels at the computing command.
    rejection
        Why Dynare would have stopped for want of a steady state, if it would.
    unknown_test
        What keeps the steady-state program's own tests from being followed, if anything does.
    """

    @classmethod
    def of(
        cls, mod_file: ModFile, files: Files, given: GivenValues, solver: SteadySolver
    ) -> "FileValues":
        """Execute the file, and again if it takes another branch or needs what `steady` finds."""
        used = None
        while True:
            result = cls(mod_file, files, given, used)
            if not used and result._needs_steady_states():
                used = solver
            elif not given.cover(result.history):
                return result

    def __init__(
        self, mod_file: ModFile, files: Files, given: GivenValues, solver: SteadySolver | None
    ) -> None:
        self._solver = solver
        self._steady_uses: list[Place] = []
        self._mod_file = mod_file
        self._files = files
        self._given = given
        self.variables = mod_file.names_of("var")
        self.shocks = mod_file.names_of("varexo") + mod_file.names_of("varexo_det")
        self._names = mod_file.names_of("parameters")
        self.history = ParameterHistory()
        self._steady_source = ""  # "block" or "file", while one is running
        self._is_set_up = False
        self._workspace = Workspace(self._names, self.variables, self.shocks, self._on_parameter)
        self._matlab = MatlabInterpreter(files, self._workspace, self._execute)
        self.priors: dict[str, Prior] = {}
        self.deterministic: list[tuple[DeterministicShock, Any]] = []  # each with its values
        self.surprises: list[tuple[DeterministicShock, Any]] = []
        self.histval: dict[tuple[str, int], Any] | None = None
        self.options: dict[str, str] = {}
        self.before: LevelSnapshot | None = None  # the levels when `endval` began
        self._steady_call: SteadyCall | None = None
        self.filled_from_priors: list[str] = []
        self.unknown_levels: set[str] = set()  # the steady-state program's results that we lack
        self.rejection = ""
        self.unknown_test: UnknownValue | None = None
        self.stated_correlations: dict[frozenset[str], Any] = {}
        self.steady_file = f"{posixpath.splitext(mod_file.name)[0]}_steadystate"
        try:
            with np.errstate(all="ignore"):
                self._run()
        except InputError:
            if not self._steady_uses:  # or else the next run may know more
                raise

    def _needs_steady_states(self) -> bool:
        """Whether the file uses a result of `steady`, or has a path end in one it cannot redo."""
        if self._steady_uses:
            return True
        command = self._mod_file.command
        if self.has_steady_program or not (command and command.word in commands.PATHS):
            return False
        calls = [end.steady_call for end in (self.before, self.last) if end and end.steady_call]
        now = self.parameters.values()
        return not all(all(map(same_value, call.parameters, now)) for call in calls)

    def _run(self) -> None:
        mod_file = self._mod_file
        start = Place(self._mod_file.name, 1)
        for k, name in enumerate(self._names):
            if self._given.replaces(name, -1):
                self._workspace.set_element("params", (k, 0), self._given.values[name])
                self._workspace.base.set(name, self._given.values[name], start)
        try:
            self._matlab.run(mod_file.program, self._workspace.base)
        except _CommandReached:
            pass
        except ControlFlow:
            raise start.error("the file returns before its first computing command") from None
        else:
            if mod_file.command:
                raise mod_file.command.place.error(
                    f"the first computing command, {mod_file.command.word}, is never reached; "
                    "remove it and the condition around it"
                )
        for name in self._names:
            if name in self.priors and same_value(self._workspace.parameter(name), np.nan):
                self._workspace.start_statement()
                if (value := self.priors[name].initial_value) is not None:
                    self._workspace.set_parameter(name, value, start)
                    self.filled_from_priors.append(name)
        place = mod_file.command.place if mod_file.command else start
        self.has_steady_program = self._steady_program(place)
        self.last = self._levels()
        self.parameters = dict(zip(self._names, self._column("params"), strict=True))
        self.covariance = self._workspace.array("Sigma_e")
        self.options = self._native_options() | self.options

    def _on_parameter(self, name: str, value: Any) -> Any:
        """Record an assignment to a parameter, and return the value that it is to take."""
        value = np.float64(value) if isinstance(value, float) else value
        if self._steady_source:
            is_changed = not same_value(value, self._workspace.parameter(name))
            if is_changed or self._steady_source == "block":
                self.history.overwritten.add(name)
            return value
        count = len(self.history.values[name])
        self.history.values[name].append(value)
        self.history.sources[name] = self._with_sources(self._workspace.reads - {name})
        return self._given.values[name] if self._given.replaces(name, count) else value

    def _column(self, name: str) -> list[Any]:
        return self._workspace.array(name)[:, 0].tolist()

    def _levels(self) -> LevelSnapshot:
        variables, shocks = map(self._column, ("steady_state", "exo_steady_state"))
        return LevelSnapshot(variables, shocks, self._steady_call)

    def _native_options(self) -> dict[str, str]:
        options = self._workspace.shared["options_"]
        texts = {key: f"{value:.15g}" for key, value in options.items() if isinstance(value, float)}
        match options:
            case {"occbin": {"simul": dict(simul)}}:
                for key, value in simul.items():
                    texts[f"simul_{key}"] = f"{value:.15g}" if isinstance(value, float) else "?"
        return texts

    def _look_up(self, scope: VarScope, name: str) -> Any:
        """Resolve a name in a Dynare statement, where declared names hide MATLAB's variables."""
        match self._mod_file.kind_of(name):
            case "parameters":
                return self._workspace.parameter(name)
            case "var" | "varexo" | "varexo_det":
                return self._workspace.level(name)
        return scope.get(name)

    def _evaluator(self, place: Place, scope: VarScope) -> MatlabEvaluator:
        return self._matlab.evaluator(place, scope, partial(self._look_up, scope))

    def _value(self, place: Place, tree: Tree, text: str, *, many: bool = False) -> Any:
        def evaluate() -> Any:
            value = matrix(self._evaluator(place, self._workspace.base).number(tree))
            return value.ravel("F") if many else known(value.reshape(1, 1))

        self._workspace.start_statement()
        return value_or_unknown(place, excerpt(text), evaluate)

    def number(self, place: Place, text: str) -> Any:
        """Evaluate a Dynare expression to a number, or to an `UnknownValue`."""
        if _LITERAL.fullmatch(text):  # as are the hundreds in a block of priors
            self._workspace.start_statement()
            return np.float64(text)
        return self._value(place, expression(place, text), text)

    def _assignment(self, place: Place, text: str) -> tuple[Tree, Any]:
        _, left, right = expression(place, text, "assignment")
        if right is None:
            raise place.error(f"{excerpt(text)} assigns nothing")
        return left, self._value(place, right, text.partition("=")[2])

    def _set(self, place: Place, target: Tree, value: Any) -> None:
        name = target[1] if target[0] == "name" else ""
        match self._mod_file.kind_of(name):
            case "parameters":
                self._workspace.set_parameter(name, value, place)
            case "var" | "varexo" | "varexo_det":
                self._workspace.set_level(name, value)
            case _:
                raise place.error(unknown("variable", name, self.variables + self.shocks))

    def _execute(self, statement: Statement) -> None:
        place, word = statement.place, statement.word
        self._matlab.budget.spend(place, 1 + len(statement.entries))
        if self._is_set_up and word in _BEFORE_SETUP:
            raise place.error(f"{word} comes too late to affect the path; move it before the setup")
        if word == "=":
            target, value = self._assignment(place, statement.text)
            if target[0] != "name" or self._mod_file.kind_of(target[1]) != "parameters":
                raise place.error(f"{excerpt(statement.text)} sets no parameter; use initval")
            kept = self._workspace.set_parameter(target[1], value, place)
            self._workspace.reads.add(target[1])
            self._workspace.base.set(target[1], kept, place)
        elif word in ("initval", "endval"):
            self._values_block(statement)
        elif word == "histval":
            self._histval(statement)
        elif word in ("shocks", "mshocks"):
            self._shocks(statement)
        elif word.startswith("estimated_params"):
            self.read_priors(statement)
        elif word == "steady":
            self._steady(statement)
        elif word == "load_params_and_steady_state":
            self._load_values(statement)
        else:
            if word == "periods":
                self.options["periods"] = statement.text.strip("= ")
            self.options |= statement.options
            if word in commands.COMPUTING:
                raise _CommandReached
            self._is_set_up = word in commands.SETUPS

    def read_priors(self, block: Statement) -> None:
        """Add the priors of one of the `estimated_params` blocks."""
        if self._given.values:  # a draw needs only the starting values of parameters that have none
            unset = {k for k in self._names if same_value(self._workspace.parameter(k), np.nan)}
            entries = [e for e in block.entries if e.text.partition(",")[0].strip() in unset]
            block = replace(block, entries=tuple(entries))
        self.priors |= dict(read_priors(block, self.priors, self.shocks, self.number))

    def _values_block(self, block: Statement) -> None:
        if other := block.options.keys() - {"all_values_required"}:
            raise block.place.error(
                f"{block.word}({other.pop()}) cannot be read; remove the option"
            )
        if block.word == "endval":
            self.before = self._levels()
        for entry in block.entries:
            self._set(entry.place, *self._assignment(entry.place, entry.text))

    def _histval(self, block: Statement) -> None:
        self.histval = {}
        for entry in block.entries:
            match = re.match(r"(\w+)\s*\(\s*([-+]?)\s*(\d{1,6})\s*\)\s*=", entry.text)
            if not match or match[1] not in self.variables + self.shocks:
                raise entry.place.error(f"{excerpt(entry.text)} is not like `k(0) = 1`")
            value = self._assignment(entry.place, entry.text)[1]
            self.histval[match[1], int(match[2] + match[3])] = value

    def _shocks(self, block: Statement) -> None:
        covariances, deterministic = read_shocks(block, self._mod_file)
        is_surprise = "surprise" in block.options
        if "overwrite" in block.options and is_surprise:
            self.surprises = []
        elif "overwrite" in block.options:
            self.deterministic, self.stated_correlations = [], {}
            zeros = np.full((len(self.shocks),) * 2, 0.0, object)
            self._workspace.shared["M_"] |= {"Sigma_e": zeros}
        for entry in covariances:
            i, j = self.shocks.index(entry.first), self.shocks.index(entry.second)
            value = self.number(entry.place, entry.text)
            S = self._workspace.array("Sigma_e")
            try:
                if entry.kind == "stderr":
                    value = known(value) * value
                elif entry.kind == "correlation":
                    self.stated_correlations[frozenset((entry.first, entry.second))] = value
                    value = known(value) * np.sqrt(known(S[i, i]) * known(S[j, j]))
            except UnknownValueError as error:
                value = error.unknown
            pair = f"{entry.first} {entry.second}"
            self.history.sources[pair] = self._with_sources(self._workspace.reads)
            for index in ((i, j), (j, i)):
                self._workspace.set_element("Sigma_e", index, value)
        for span in deterministic:
            tree = expression(span.place, span.text)
            spans = self.surprises if is_surprise else self.deterministic
            spans.append((span, self._value(span.place, tree, span.text, many=True)))

    def _with_sources(self, names: set[str]) -> set[str]:
        return names.union(*(self.history.sources[name] for name in names))

    def _steady(self, statement: Statement) -> None:
        if "nocheck" in statement.options:
            self.options["nocheck"] = ""
        has_program = self._steady_program(statement.place)
        guess = self._column("steady_state")
        if self._steady_call:
            guess = self._steady_call.with_guesses(guess)
        if not has_program:
            if self._solver:
                guess = levels = self._solved(statement.place, self._solver, guess)
            else:
                reason = "the values that `steady` finds are not known yet"
                levels = [UnsolvedLevel(statement.place, reason, self._steady_uses) for _ in guess]
            for name, level in zip(self.variables, levels, strict=True):
                self._workspace.set_level(name, level)
        columns = map(self._column, ("exo_steady_state", "params", "steady_state"))
        self._steady_call = SteadyCall(statement.place, guess, *columns)

    def _solved(self, place: Place, solver: SteadySolver, guess: list[Any]) -> list[Any]:
        """The variables' steady state at the present values."""
        names = [*self._names, *self.shocks]
        values = dict(
            zip(names, self._column("params") + self._column("exo_steady_state"), strict=True)
        )
        for name in [*solver.equations.parameters, *self.shocks]:
            if isinstance(values[name], UnknownValue):
                return [values[name]] * len(guess)
        guess = initial_guesses(guess, None)
        values |= dict(zip(self.variables, guess, strict=True))
        levels = solver(values | with_auxiliaries(solver.equations, lambda name, _: values[name]))
        if np.isfinite(levels[0]):
            return [*levels[: len(guess)]]
        self.rejection = f"none found for the command at {place}"
        return guess

    def _steady_program(self, place: Place) -> bool:
        """Run the steady-state file or `steady_state_model`, and return whether there is one."""
        items = read_program(self._files, self.steady_file)
        blocks = self._mod_file.blocks.get("steady_state_model", [])
        try:
            if items:
                self._steady_source = "file"
                self._steady_file(place, items)
            elif blocks:
                self._steady_source = "block"
                self._steady_block(blocks)
        finally:
            self._steady_source = ""
        return bool(items or blocks)

    def _steady_block(self, blocks: list[Statement]) -> None:
        scope = VarScope(self._workspace, {})
        for entry in (entry for block in blocks for entry in block.entries):
            left, equals, right = (part.strip() for part in entry.text.partition("="))
            if not (equals and re.fullmatch(r"\w+|\[[\w\s,]+\]", left)):
                raise entry.place.error(f"{excerpt(entry.text)} is no assignment")
            expression(entry.place, right)
            names = re.findall(r"\w+", left)
            results = VarScope(self._workspace, {})
            targets = f"[{','.join(names)}]" if left[0] == "[" else left
            evaluator = self._evaluator(entry.place, scope)
            code = Code(entry.place, entry.text)
            self._matlab.assign(code, targets, right, evaluator, results)
            for name in names:
                value = results.get(name)
                with suppress(UnknownValueError):
                    value = known(value)
                if name in self._mod_file.declared:
                    if isinstance(value, UnknownValue):
                        self.unknown_levels.add(name)
                    self._set(entry.place, ("name", name), value)
                else:
                    scope.set(name, value, entry.place)

    def _steady_file(self, place: Place, items: list[Any]) -> None:
        if not (functions := functions_in(items)):
            raise place.error(f"{self.steady_file}.m holds no function")
        head = next(iter(functions.values()))
        workspace = self._workspace
        arguments = [workspace.array("steady_state"), workspace.array("exo_steady_state")]
        arguments += [workspace.shared["M_"], workspace.shared["options_"]]
        levels, *rest = self._matlab.invoke(head, functions, arguments)
        if rest:
            self._note_verdict(head.place, rest[-1])
        if self.rejection:
            self.unknown_levels.update(self.variables)
            return
        if len(signature(head)[0]) == 3:  # older files set the parameters through the global M_
            workspace.set_shared("M_", workspace.shared["M_"] | {"params": rest[0]}, head.place)
        if isinstance(levels, NOT_NUMBERS):
            levels = UnknownValue(head.place, "its first result is not numbers")
        values = repeat(levels) if isinstance(levels, UnknownValue) else matrix(levels).flat
        for name, value in zip(self.variables, values, strict=False):
            if isinstance(value, UnknownValue):
                self.unknown_levels.add(name)
                if not same_value(workspace.level(name), 0.0):
                    continue  # its initval is still a useful guess
            workspace.set_level(name, value)

    def _note_verdict(self, place: Place, check: Any) -> None:
        verdict = value_or_unknown(place, "`check`", lambda: is_true(matrix(check).flat[0]))
        if isinstance(verdict, UnknownValue):
            self.unknown_test = verdict
        elif verdict:
            self.rejection = f"{self.steady_file}.m rejects these values"

    def _load_values(self, statement: Statement) -> None:
        name = statement.text
        if (content := self._files.read(name)) is None:
            raise statement.place.error(f"there is no file {name!r}; put it beside the model")
        for place, line in lines_of(name, content):
            key, _, text = " ".join(line.split()).partition(" ")
            if key in self._mod_file.declared:
                self._set(place, ("name", key), self.number(place, text))
