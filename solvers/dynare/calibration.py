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
from solvers.dynare.declarations import Contents, expression
from solvers.dynare.grammar import Tree
from solvers.dynare.matlab.expressions import Evaluator, unavailable_at
from solvers.dynare.matlab.interpreter import Interpreter, Jump, functions_in, program, signature
from solvers.dynare.matlab.statements import Code
from solvers.dynare.matlab.values import Unavailable, Unknown, known, matrix
from solvers.dynare.matlab.workspace import Scope, Workspace, same
from solvers.dynare.priors import Prior, read_priors
from solvers.dynare.scanner import Statement
from solvers.dynare.shocks import Span, read_shocks
from solvers.dynare.source import Files, Place, excerpt, lines_of
from solvers.interface.errors import unknown


class _Reached(Exception):
    """The computing command."""


@dataclass(frozen=True)
class Settled:
    """What `steady` starts from, and the values that it leaves, which we may not know."""

    place: Place
    guess: list[Any]
    shocks: list[Any]
    parameters: list[Any]
    left: list[Any]


@dataclass(frozen=True)
class Levels:
    """The variables' and shocks' values at one moment, and the last `steady` before it."""

    variables: list[Any]
    shocks: list[Any]
    settled: Settled | None


@dataclass
class History:
    """What a run learns about parameters: each value assigned, and what the last was made of."""

    values: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    sources: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    overwritten: set[str] = field(default_factory=set)


class Calibration:
    """The file's values, with some parameters `given`.

    A given value replaces the last assignment in `usual`, and any earlier one of the same number.

    Attributes
    ----------
    before, last
        The levels when `endval` began, if it did, and at the computing command.
    """

    def __init__(
        self, contents: Contents, files: Files, given: Mapping[str, Any], usual: History
    ) -> None:
        self._contents, self._files, self._given, self._usual = contents, files, given, usual
        self.variables, self.shocks = contents.named("var"), contents.named("varexo")
        self.shocks += contents.named("varexo_det")
        self._names = contents.named("parameters")
        self.history, self._turns = History(), Counter[str]()
        self._at_rest, self._is_set_up = "", False
        self._space = Workspace(self._names, self.variables, self.shocks, self._keep)
        self._matlab = Interpreter(files, self._space, self._obey)
        self.priors: dict[str, Prior] = {}
        self.spans: list[tuple[Span, Any, bool]] = []  # each with its values, and if they multiply
        self.past: dict[tuple[str, int], Any] | None = None
        self.options: dict[str, str] = {}
        self.before: Levels | None = None
        self._settled: Settled | None = None
        self.filled: list[str] = []
        self.unfollowed: set[str] = set()  # what a steady-state program sets to we know not what
        self.steady_file = f"{posixpath.splitext(contents.name)[0]}_steadystate"
        with np.errstate(all="ignore"):
            self._run()

    def _run(self) -> None:
        contents, start = self._contents, Place(self._contents.name, 1)
        self._impose(lambda name: name not in self._usual.values)
        try:
            self._matlab.run(contents.program, self._space.base)
        except _Reached:
            pass
        except Jump:
            raise start.refusal("the file returns before its first computing command") from None
        else:
            if contents.command:
                raise contents.command.place.refusal(
                    f"the first computing command, {contents.command.word}, is never reached; "
                    "remove it and the condition around it"
                )
        self._impose(lambda name: True)
        for name in self._names:
            if name in self.priors and same(self._space.parameter(name), np.nan):
                self._space.start_statement()
                if (value := self.priors[name].first_value) is not None:
                    self._space.set_parameter(name, value, start)
                    self.filled.append(name)
        self.has_steady_program = self._steady_program(
            contents.command.place if contents.command else start
        )
        self.last = self._levels()
        self.parameters = dict(zip(self._names, self._column("params"), strict=True))
        self.covariance = self._space.array("Sigma_e")
        self.options = self._native_options() | self.options

    def _impose(self, wanted: Any) -> None:
        for k, name in enumerate(self._names):
            if name in self._given and wanted(name):
                self._space.set_element("params", (k, 0), self._given[name])

    def _keep(self, name: str, value: Any) -> Any:
        value = np.float64(value) if isinstance(value, float) else value
        if self._at_rest:
            if not same(value, self._space.parameter(name)) or self._at_rest == "block":
                self.history.overwritten.add(name)
            return value
        usual, turn = self._usual.values.get(name, []), self._turns[name]
        self._turns[name] += 1
        sources = self._space.reads - {name}
        self.history.values[name].append(value)
        self.history.sources[name] = sources.union(*(self.history.sources[k] for k in sources))
        if name in self._given and (turn >= len(usual) - 1 or same(usual[turn], usual[-1])):
            return self._given[name]
        return value

    def _column(self, name: str) -> list[Any]:
        return self._space.array(name)[:, 0].tolist()

    def _levels(self) -> Levels:
        return Levels(self._column("steady_state"), self._column("exo_steady_state"), self._settled)

    def _native_options(self) -> dict[str, str]:
        options = self._space.shared["options_"].items()
        return {key: f"{value:.15g}" for key, value in options if isinstance(value, float)}

    def _look_up(self, scope: Scope, name: str) -> Any:
        """In Dynare's own statements, a declared name is not MATLAB's variable of that name."""
        match self._contents.kind_of(name):
            case "parameters":
                return self._space.parameter(name)
            case "var":
                return self._space.array("steady_state")[self.variables.index(name), 0]
            case "varexo" | "varexo_det":
                return self._space.array("exo_steady_state")[self.shocks.index(name), 0]
        return scope.get(name)

    def _evaluator(self, place: Place, scope: Scope) -> Evaluator:
        return self._matlab.evaluator(place, partial(self._look_up, scope), scope)

    def _value(self, place: Place, tree: Tree, text: str, *, many: bool = False) -> Any:
        self._space.start_statement()
        try:
            with unavailable_at(place, excerpt(text)):
                value = self._evaluator(place, self._space.base).number(tree)
                return matrix(value).ravel("F") if many else known(matrix(value).reshape(1, 1))
        except Unavailable as missing:
            return missing.unknown

    def number(self, place: Place, text: str) -> Any:
        """An expression's value, or why it has none."""
        return self._value(place, expression(place, text), text)

    def _assignment(self, place: Place, text: str) -> tuple[Tree, Any]:
        _, left, right = expression(place, text, "assignment")
        if right is None:
            raise place.refusal(f"{excerpt(text)} assigns nothing")
        return left, self._value(place, right, text.partition("=")[2])

    def _set(self, place: Place, target: Tree, value: Any) -> None:
        name = target[1] if target[0] == "name" else ""
        match self._contents.kind_of(name):
            case "parameters":
                self._space.set_parameter(name, value, place)
            case "var":
                self._space.set_element("steady_state", (self.variables.index(name), 0), value)
            case "varexo" | "varexo_det":
                self._space.set_element("exo_steady_state", (self.shocks.index(name), 0), value)
            case _:
                raise place.refusal(unknown("variable", name, self.variables + self.shocks))

    def _obey(self, statement: Statement) -> None:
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
            raise place.refusal(
                f"{word} comes too late to affect the path; move it before the setup"
            )
        if word == "=":
            target, value = self._assignment(place, statement.text)
            if target[0] != "name" or self._contents.kind_of(target[1]) != "parameters":
                raise place.refusal(f"{excerpt(statement.text)} sets no parameter; use initval")
            kept = self._space.set_parameter(target[1], value, place)
            self._space.reads.add(target[1])
            self._space.base.set(target[1], kept, place)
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
                raise _Reached
            self._is_set_up = word == "perfect_foresight_setup"

    def read_priors(self, block: Statement) -> None:
        """Add what one of the `estimated_params` blocks states."""
        self.priors |= dict(read_priors(block, self.priors, self.shocks, self.number))

    def _values_block(self, block: Statement) -> None:
        if other := block.options.keys() - {"all_values_required"}:
            raise block.place.refusal(
                f"{block.word}({other.pop()}) cannot be read; remove the option"
            )
        if block.word == "endval":
            self.before = self._levels()
        for entry in block.entries:
            self._set(entry.place, *self._assignment(entry.place, entry.text))

    def _histval(self, block: Statement) -> None:
        self.past = {}
        for entry in block.entries:
            found = re.match(r"(\w+)\s*\(\s*([-+]?)\s*(\d{1,6})\s*\)\s*=", entry.text)
            if not found or found[1] not in self.variables + self.shocks:
                raise entry.place.refusal(f"{excerpt(entry.text)} is not like `k(0) = 1`")
            value = self._assignment(entry.place, entry.text)[1]
            self.past[found[1], int(found[2] + found[3])] = value

    def _shocks(self, block: Statement) -> None:
        moments, spans = read_shocks(block, self._contents)
        if "overwrite" in block.options:
            self.spans = []
            self._space.shared["M_"] |= {"Sigma_e": np.full((len(self.shocks),) * 2, 0.0, object)}
        for moment in moments:
            i, j = self.shocks.index(moment.first), self.shocks.index(moment.second)
            value, S = self.number(moment.place, moment.text), self._space.array("Sigma_e")
            try:
                if moment.kind == "stderr":
                    value = known(value) * value
                elif moment.kind == "correlation":
                    value = known(value) * np.sqrt(known(S[i, i]) * known(S[j, j]))
            except Unavailable as missing:
                value = missing.unknown
            self.history.sources[f"{moment.first} {moment.second}"] = self._all_sources()
            for index in ((i, j), (j, i)):
                self._space.set_element("Sigma_e", index, value)
        for span in spans:
            tree = expression(span.place, span.text)
            values = self._value(span.place, tree, span.text, many=True)
            self.spans.append((span, values, block.word == "mshocks"))

    def _all_sources(self) -> set[str]:
        return self._space.reads.union(*(self.history.sources[k] for k in self._space.reads))

    def _steady(self, statement: Statement) -> None:
        self.options |= {key: "" for key in statement.options if key == "nocheck"}
        earlier = self._settled
        computed = self._steady_program(statement.place)
        guess = self._column("steady_state")
        if earlier:
            triples = zip(guess, earlier.left, earlier.guess, strict=True)
            guess = [old if value is left else value for value, left, old in triples]
        reason = "the values that `steady` finds are not known while the file is read"
        for k in range(len(guess) * (not computed)):
            self._space.set_element("steady_state", (k, 0), Unknown(statement.place, reason))
        shocks, parameters, left = map(self._column, ("exo_steady_state", "params", "steady_state"))
        self._settled = Settled(statement.place, guess, shocks, parameters, left)

    def _steady_program(self, place: Place) -> bool:
        """Run `steady_state_model` or the steady-state file, if there is one."""
        items = program(self._files, self.steady_file)
        blocks = self._contents.blocks.get("steady_state_model", [])
        try:
            if items:
                self._at_rest = "file"
                self._steady_file(place, items)
            elif blocks:
                self._at_rest = "block"
                self._steady_block(blocks)
        finally:
            self._at_rest = ""
        return bool(items or blocks)

    def _steady_block(self, blocks: list[Statement]) -> None:
        scope = Scope(self._space, {})
        for entry in (entry for block in blocks for entry in block.entries):
            left, equals, right = (part.strip() for part in entry.text.partition("="))
            if not (equals and re.fullmatch(r"\w+|\[[\w\s,]+\]", left)):
                raise entry.place.refusal(f"{excerpt(entry.text)} is no assignment")
            expression(entry.place, right)
            names, results = re.findall(r"\w+", left), Scope(self._space, {})
            targets = f"[{','.join(names)}]" if left[0] == "[" else left
            evaluator = self._evaluator(entry.place, scope)
            self._matlab.assign(Code(entry.place, entry.text), targets, right, evaluator, results)
            for name in names:
                value = results.get(name)
                with suppress(Unavailable):
                    value = known(value)
                if name in self._contents.declared:
                    self.unfollowed |= {name} if isinstance(value, Unknown) else set()
                    self._set(entry.place, ("name", name), value)
                else:
                    scope.set(name, value, entry.place)

    def _steady_file(self, place: Place, items: list[Any]) -> None:
        if not (functions := functions_in(items)):
            raise place.refusal(f"{self.steady_file}.m holds no function")
        head, space = next(iter(functions.values())), self._space
        given = [space.array("steady_state"), space.array("exo_steady_state")]
        levels, *rest = self._matlab.invoke(
            head, functions, [*given, *map(space.shared.get, ("M_", "options_"))]
        )
        if len(signature(head)[0]) == 3:  # older files set the parameters through the global M_
            space.set_shared("M_", space.shared["M_"] | {"params": rest[0]}, head.place)
        if isinstance(levels, str | list | dict):
            levels = Unknown(head.place, "its first result is not numbers")
        values = (
            [levels] * len(self.variables) if isinstance(levels, Unknown) else matrix(levels).flat
        )
        for k, value in zip(range(len(self.variables)), values, strict=False):
            old = space.array("steady_state")[k, 0]
            self.unfollowed |= {self.variables[k]} if isinstance(value, Unknown) else set()
            kept = old if isinstance(value, Unknown) and not same(old, 0.0) else value
            space.set_element("steady_state", (k, 0), kept)

    def _load_values(self, statement: Statement) -> None:
        name = statement.text
        if (content := self._files.read(name)) is None:
            raise statement.place.refusal(f"there is no file {name!r}; put it beside the model")
        for place, line in lines_of(name, content):
            key, _, text = " ".join(line.split()).partition(" ")
            if key in self._contents.declared:
                self._set(place, ("name", key), self.number(place, text))
