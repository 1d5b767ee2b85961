"""Carrying out a file up to its first computing command, to learn its values.

This is done anew for each set of given values, which may be symbols. So whatever the file derives
from a parameter follows it.
"""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import solvers.dynare.commands as commands
from solvers.dynare.declarations import ModFile, expression
from solvers.dynare.grammar import Tree
from solvers.dynare.matlab.expressions import MatlabEvaluator, errors_as_unknown
from solvers.dynare.matlab.interpreter import (
    ControlFlow,
    MatlabInterpreter,
    functions_in,
    read_program,
    signature,
)
from solvers.dynare.matlab.statements import MatlabStatement
from solvers.dynare.matlab.values import UnknownValue, UnknownValueError, known, matrix
from solvers.dynare.matlab.workspace import Scope, Workspace, same_value
from solvers.dynare.priors import Prior, read_priors
from solvers.dynare.scanner import Statement
from solvers.dynare.shocks import DeterministicShock, read_shocks
from solvers.dynare.source import Files, Place, excerpt, lines_of
from solvers.interface.errors import unknown


class _CommandReached(Exception):
    """The computing command."""


@dataclass(frozen=True)
class SteadyCall:
    """What `steady` starts from, and the values that it leaves, which we may not know."""

    place: Place
    guess: list[Any]
    shocks: list[Any]
    parameters: list[Any]
    result: list[Any]


@dataclass(frozen=True)
class LevelSnapshot:
    """The variables' and shocks' values at one moment, and the last `steady` before it."""

    variables: list[Any]
    shocks: list[Any]
    steady_call: SteadyCall | None


@dataclass
class ParameterHistory:
    """What a run learns about parameters: each value assigned, and what the last was made of."""

    values: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    sources: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    overwritten: set[str] = field(default_factory=set)


class FileValues:
    """The file's values, with some parameters `given`.

    A given value replaces the last assignment in `baseline`, and any earlier one of the same number.

    Attributes
    ----------
    before, last
        The levels when `endval` began, if it did, and at the computing command.
    """

    def __init__(
        self, mod_file: ModFile, files: Files, given: Mapping[str, Any], baseline: ParameterHistory
    ) -> None:
        self._mod_file, self._files, self._given, self._baseline = mod_file, files, given, baseline
        self.variables, self.shocks = mod_file.names_of("var"), mod_file.names_of("varexo")
        self.shocks += mod_file.names_of("varexo_det")
        self._names = mod_file.names_of("parameters")
        self.history, self._assignment_counts = ParameterHistory(), Counter[str]()
        self._steady_source, self._is_set_up = "", False
        self._workspace = Workspace(self._names, self.variables, self.shocks, self._on_parameter)
        self._matlab = MatlabInterpreter(files, self._workspace, self._execute)
        self.priors: dict[str, Prior] = {}
        self.deterministic: list[
            tuple[DeterministicShock, Any, bool]
        ] = []  # each with its values, and if they multiply
        self.histval: dict[tuple[str, int], Any] | None = None
        self.options: dict[str, str] = {}
        self.before: LevelSnapshot | None = None
        self._steady_call: SteadyCall | None = None
        self.filled_from_priors: list[str] = []
        self.unknown_levels: set[str] = (
            set()
        )  # what a steady-state program sets to we know not what
        self.steady_file = f"{posixpath.splitext(mod_file.name)[0]}_steadystate"
        with np.errstate(all="ignore"):
            self._run()

    def _run(self) -> None:
        mod_file, start = self._mod_file, Place(self._mod_file.name, 1)
        self._set_given(lambda name: name not in self._baseline.values)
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
        self._set_given(lambda name: True)
        for name in self._names:
            if name in self.priors and same_value(self._workspace.parameter(name), np.nan):
                self._workspace.start_statement()
                if (value := self.priors[name].initial_value) is not None:
                    self._workspace.set_parameter(name, value, start)
                    self.filled_from_priors.append(name)
        self.has_steady_program = self._steady_program(
            mod_file.command.place if mod_file.command else start
        )
        self.last = self._levels()
        self.parameters = dict(zip(self._names, self._column("params"), strict=True))
        self.covariance = self._workspace.array("Sigma_e")
        self.options = self._native_options() | self.options

    def _set_given(self, wanted: Any) -> None:
        for k, name in enumerate(self._names):
            if name in self._given and wanted(name):
                self._workspace.set_element("params", (k, 0), self._given[name])

    def _on_parameter(self, name: str, value: Any) -> Any:
        value = np.float64(value) if isinstance(value, float) else value
        if self._steady_source:
            if (
                not same_value(value, self._workspace.parameter(name))
                or self._steady_source == "block"
            ):
                self.history.overwritten.add(name)
            return value
        baseline, count = self._baseline.values.get(name, []), self._assignment_counts[name]
        self._assignment_counts[name] += 1
        sources = self._workspace.reads - {name}
        self.history.values[name].append(value)
        self.history.sources[name] = sources.union(*(self.history.sources[k] for k in sources))
        if name in self._given and (
            count >= len(baseline) - 1 or same_value(baseline[count], baseline[-1])
        ):
            return self._given[name]
        return value

    def _column(self, name: str) -> list[Any]:
        return self._workspace.array(name)[:, 0].tolist()

    def _levels(self) -> LevelSnapshot:
        return LevelSnapshot(
            self._column("steady_state"), self._column("exo_steady_state"), self._steady_call
        )

    def _native_options(self) -> dict[str, str]:
        options = self._workspace.shared["options_"].items()
        return {key: f"{value:.15g}" for key, value in options if isinstance(value, float)}

    def _look_up(self, scope: Scope, name: str) -> Any:
        """In Dynare's own statements, a declared name is not MATLAB's variable of that name."""
        match self._mod_file.kind_of(name):
            case "parameters":
                return self._workspace.parameter(name)
            case "var":
                return self._workspace.array("steady_state")[self.variables.index(name), 0]
            case "varexo" | "varexo_det":
                return self._workspace.array("exo_steady_state")[self.shocks.index(name), 0]
        return scope.get(name)

    def _evaluator(self, place: Place, scope: Scope) -> MatlabEvaluator:
        return self._matlab.evaluator(place, partial(self._look_up, scope), scope)

    def _value(self, place: Place, tree: Tree, text: str, *, many: bool = False) -> Any:
        self._workspace.start_statement()
        try:
            with errors_as_unknown(place, excerpt(text)):
                value = self._evaluator(place, self._workspace.base).number(tree)
                return matrix(value).ravel("F") if many else known(matrix(value).reshape(1, 1))
        except UnknownValueError as error:
            return error.unknown

    def number(self, place: Place, text: str) -> Any:
        """An expression's value, or why it has none."""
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
            case "var":
                self._workspace.set_element("steady_state", (self.variables.index(name), 0), value)
            case "varexo" | "varexo_det":
                self._workspace.set_element("exo_steady_state", (self.shocks.index(name), 0), value)
            case _:
                raise place.error(unknown("variable", name, self.variables + self.shocks))

    def _execute(self, statement: Statement) -> None:
        place, word = statement.place, statement.word
        self._matlab.budget.spend(place, 1 + len(statement.entries))
        if self._is_set_up and word in (
            "initval",
            "endval",
            "histval",
            "shocks",
            "mshocks",
            "steady",
        ):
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
            self.options |= {"periods": statement.text.strip("= ")} if word == "periods" else {}
            self.options |= statement.options
            if word in commands.COMPUTING:
                raise _CommandReached
            self._is_set_up = word == "perfect_foresight_setup"

    def read_priors(self, block: Statement) -> None:
        """Add what one of the `estimated_params` blocks states."""
        self.priors |= dict(read_priors(block, self.priors, self.shocks, self.number))

    def _values_block(self, block: Statement) -> None:
        if unsupported := block.options.keys() - {"all_values_required"}:
            raise block.place.error(
                f"{block.word}({unsupported.pop()}) cannot be read; remove the option"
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
        if "overwrite" in block.options:
            self.deterministic = []
            self._workspace.shared["M_"] |= {
                "Sigma_e": np.full((len(self.shocks),) * 2, 0.0, object)
            }
        for entry in covariances:
            i, j = self.shocks.index(entry.first), self.shocks.index(entry.second)
            value, S = self.number(entry.place, entry.text), self._workspace.array("Sigma_e")
            try:
                if entry.kind == "stderr":
                    value = known(value) * value
                elif entry.kind == "correlation":
                    value = known(value) * np.sqrt(known(S[i, i]) * known(S[j, j]))
            except UnknownValueError as error:
                value = error.unknown
            self.history.sources[f"{entry.first} {entry.second}"] = self._all_sources()
            for index in ((i, j), (j, i)):
                self._workspace.set_element("Sigma_e", index, value)
        for span in deterministic:
            tree = expression(span.place, span.text)
            values = self._value(span.place, tree, span.text, many=True)
            self.deterministic.append((span, values, block.word == "mshocks"))

    def _all_sources(self) -> set[str]:
        return self._workspace.reads.union(
            *(self.history.sources[k] for k in self._workspace.reads)
        )

    def _steady(self, statement: Statement) -> None:
        self.options |= {key: "" for key in statement.options if key == "nocheck"}
        earlier = self._steady_call
        has_program = self._steady_program(statement.place)
        guess = self._column("steady_state")
        if earlier:
            triples = zip(guess, earlier.result, earlier.guess, strict=True)
            guess = [old if value is result else value for value, result, old in triples]
        reason = "the values that `steady` finds are not known while the file is read"
        for k in range(len(guess) * (not has_program)):
            self._workspace.set_element(
                "steady_state", (k, 0), UnknownValue(statement.place, reason)
            )
        shocks, parameters, result = map(
            self._column, ("exo_steady_state", "params", "steady_state")
        )
        self._steady_call = SteadyCall(statement.place, guess, shocks, parameters, result)

    def _steady_program(self, place: Place) -> bool:
        """Run `steady_state_model` or the steady-state file, if there is one."""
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
        scope = Scope(self._workspace, {})
        for entry in (entry for block in blocks for entry in block.entries):
            left, equals, right = (part.strip() for part in entry.text.partition("="))
            if not (equals and re.fullmatch(r"\w+|\[[\w\s,]+\]", left)):
                raise entry.place.error(f"{excerpt(entry.text)} is no assignment")
            expression(entry.place, right)
            names, results = re.findall(r"\w+", left), Scope(self._workspace, {})
            targets = f"[{','.join(names)}]" if left[0] == "[" else left
            evaluator = self._evaluator(entry.place, scope)
            self._matlab.assign(
                MatlabStatement(entry.place, entry.text), targets, right, evaluator, results
            )
            for name in names:
                value = results.get(name)
                with suppress(UnknownValueError):
                    value = known(value)
                if name in self._mod_file.declared:
                    self.unknown_levels |= {name} if isinstance(value, UnknownValue) else set()
                    self._set(entry.place, ("name", name), value)
                else:
                    scope.set(name, value, entry.place)

    def _steady_file(self, place: Place, items: list[Any]) -> None:
        if not (functions := functions_in(items)):
            raise place.error(f"{self.steady_file}.m holds no function")
        head, workspace = next(iter(functions.values())), self._workspace
        given = [workspace.array("steady_state"), workspace.array("exo_steady_state")]
        levels, *rest = self._matlab.invoke(
            head, functions, [*given, *map(workspace.shared.get, ("M_", "options_"))]
        )
        if len(signature(head)[0]) == 3:  # older files set the parameters through the global M_
            workspace.set_shared("M_", workspace.shared["M_"] | {"params": rest[0]}, head.place)
        if isinstance(levels, str | list | dict):
            levels = UnknownValue(head.place, "its first result is not numbers")
        values = (
            [levels] * len(self.variables)
            if isinstance(levels, UnknownValue)
            else matrix(levels).flat
        )
        for k, value in zip(range(len(self.variables)), values, strict=False):
            old = workspace.array("steady_state")[k, 0]
            self.unknown_levels |= {self.variables[k]} if isinstance(value, UnknownValue) else set()
            kept = old if isinstance(value, UnknownValue) and not same_value(old, 0.0) else value
            workspace.set_element("steady_state", (k, 0), kept)

    def _load_values(self, statement: Statement) -> None:
        name = statement.text
        if (content := self._files.read(name)) is None:
            raise statement.place.error(f"there is no file {name!r}; put it beside the model")
        for place, line in lines_of(name, content):
            key, _, text = " ".join(line.split()).partition(" ")
            if key in self._mod_file.declared:
                self._set(place, ("name", key), self.number(place, text))
