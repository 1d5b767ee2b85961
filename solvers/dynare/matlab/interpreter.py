"""Executing MATLAB statements, as far as they set values.

A value that cannot be evaluated becomes an `UnknownValue`, and the file is refused only if the
model needs it. A statement that could set any variable is refused at once.
"""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import solvers.dynare.matlab.statements as syntax
import solvers.dynare.matlab.values as values
from solvers.dynare.functions import FUNCTIONS
from solvers.dynare.grammar import ParseError, Tree, parse, split_top_level
from solvers.dynare.matlab.expressions import (
    Lookup,
    MatlabEvaluator,
    errors_as_unknown,
    value_or_unknown,
)
from solvers.dynare.matlab.library import (
    CONSTANTS,
    IGNORED,
    LIBRARY,
    SHAPES,
    SIDE_EFFECTS,
    SIDE_EFFECTS_IN_EXPRESSIONS,
)
from solvers.dynare.matlab.mat_files import load
from solvers.dynare.matlab.root_finding import SOLVERS, find_root
from solvers.dynare.matlab.statements import NAME, Block, Branch, Code, read_program
from solvers.dynare.matlab.values import (
    FunctionHandle,
    UnknownValue,
    UnknownValueError,
    is_true,
    known,
)
from solvers.dynare.matlab.workspace import VarScope, Workspace
from solvers.dynare.source import MAX_NESTING, Files, Place, StepBudget, excerpt
from solvers.interface.errors import InputError

_COMMAND = re.compile(r"([A-Za-z_]\w*) +(?![=(\s]|[-+*/^<>~!&|]=?\s)(.+)", re.DOTALL)
_MAX_RESULTS = 100
_ADVICE = "assign what it sets in the file itself, or remove it if it sets nothing"


class ControlFlow(Exception):
    """Raised by `break`, `continue` or `return`, which is its `word`."""

    def __init__(self, word: str) -> None:
        self.word = word


class MatlabInterpreter:
    """Executes MATLAB statements, and passes Dynare's own to `run_dynare`."""

    def __init__(
        self, files: Files, workspace: Workspace, run_dynare: Callable[[Any], None]
    ) -> None:
        self._files = files
        self._workspace = workspace
        self._run_dynare = run_dynare
        self.budget = StepBudget("the MATLAB code")
        self._folder = ""
        self._solvers_budget = StepBudget("the search for a root")
        # What `save` would have written, with the parameters behind it; None if it is not followed.
        self._saved: dict[str, tuple[dict[str, Any], set[str]] | None] = {}
        self._depth = 0

    def evaluator(
        self, place: Place, scope: VarScope, lookup: Lookup | None = None
    ) -> MatlabEvaluator:
        """An evaluator for `scope`, whose variables `lookup` resolves if it is given."""
        return MatlabEvaluator(place, scope, lookup or scope.get, self)

    def run(self, items: Sequence[Any], scope: VarScope) -> None:
        """Execute statements and blocks."""
        for item in items:
            if isinstance(item, Code):
                self.budget.spend(item.place)
                self._statement(item, scope)
            elif isinstance(item, Block):
                self._block(item, scope)
            else:
                self._run_dynare(item)

    def _statement(self, code: Code, scope: VarScope) -> None:
        place, text = code.place, code.text
        if text in ("break", "continue", "return"):
            raise ControlFlow(text)
        self._workspace.start_statement()
        name = (NAME.match(text) or [""])[0]
        if (command := _COMMAND.fullmatch(text)) and scope.get(name) is None:
            words = tuple(("string", word.strip('"')) for word in command[2].split())
            return self._bare_call(code, name, words, scope)
        if assignment := syntax.split_assignment(text):
            return self.assign(code, *assignment, self.evaluator(place, scope), scope)
        try:
            tree = parse(text)
        except ParseError:  # such as x++
            return self._skip(code, is_safe=name in IGNORED)
        match tree:
            case ("name", _) if scope.get(name) is None:
                return self._bare_call(code, name, (), scope)
            case ("call", ("name", _), arguments) if scope.get(name) is None:
                return self._bare_call(code, name, arguments, scope)
        return self._skip(code, is_safe=text[0] != "!")  # it is only displayed

    def _skip(self, code: Code, *, is_safe: bool = True) -> None:
        """Skip a statement that is not executed; refuse it if it could set any variable."""
        bare = re.sub(r'"[^"]*"', "", code.text)
        risky = SIDE_EFFECTS_IN_EXPRESSIONS if syntax.split_assignment(bare) else SIDE_EFFECTS
        if risky.search(bare) or not is_safe:
            raise code.place.error(f"{excerpt(code.text)} could set any value; {_ADVICE}")

    def assign(
        self, code: Code, left: str, right: str, evaluator: MatlabEvaluator, scope: VarScope
    ) -> None:
        """Execute left = right, where `left` may list several targets in brackets."""
        several = left.startswith("[")
        targets = split_top_level(left[1:-1]) if several else [left]
        results: list[Any]
        try:
            with errors_as_unknown(code.place, excerpt(right)):
                tree = parse(right)
                results = evaluator.results(tree) if several else [evaluator.value(tree)]
        except UnknownValueError as error:
            self._skip(code)
            results = [error.unknown] * len(targets)
        missing = UnknownValue(code.place, f"not all results of {excerpt(right)} are worked out")
        results = [*results, *[missing] * len(targets)]
        for target, value in zip(targets, results, strict=False):
            if target != "~":
                self._store(code, target, value, evaluator, scope)

    def _store(
        self, code: Code, text: str, value: Any, evaluator: MatlabEvaluator, scope: VarScope
    ) -> None:
        try:
            with errors_as_unknown(code.place, excerpt(text)):
                name, updated = _updated(parse(text), value, evaluator, scope)
        except UnknownValueError as error:
            if not (match := NAME.match(text)):
                raise code.place.error(f"{excerpt(code.text)} cannot be read") from None
            name, updated = match[0], error.unknown
        scope.set(name, updated, code.place)

    def _bare_call(self, code: Code, name: str, arguments: Sequence[Tree], scope: VarScope) -> None:
        """Execute a call whose result is discarded."""
        if name == "global":
            scope.declare_global([word for _, word in arguments])
        elif name == "error":
            raise code.place.error(f"the file stops with {excerpt(code.text)}")
        elif name in IGNORED or name in CONSTANTS or name in LIBRARY or name in SHAPES:
            if any(kind != "string" for kind, *_ in arguments):
                self._skip(code)
        else:
            try:
                with errors_as_unknown(code.place, excerpt(code.text)):
                    self._side_effect(code, name, arguments, scope)
            except UnknownValueError as error:
                problem = f"{error.unknown.reason}, and it could set any value; {_ADVICE}"
                raise error.unknown.place.error(problem) from None

    def _side_effect(
        self, code: Code, name: str, arguments: Sequence[Tree], scope: VarScope
    ) -> None:
        place = code.place
        evaluator = self.evaluator(place, scope)
        if name == "set_param_value":
            what = excerpt(code.text)
            value = value_or_unknown(place, what, lambda: evaluator.number(arguments[1]))
            key = str.strip(evaluator.value(arguments[0]))
            self._workspace.base.set(key, self._workspace.set_parameter(key, value, place), place)
        elif name == "load":
            for key, value in self._load(evaluator.arguments(arguments), place)[0].items():
                scope.set(key, value, place)
        elif name == "save":
            with suppress(ValueError, TypeError):
                self._save(evaluator.arguments(arguments), scope)
        elif name == "cd":
            self._folder = posixpath.join(self._folder, evaluator.value(arguments[0]))
        elif name == "eval":
            text = evaluator.value(arguments[0])
            self._run_nested(place, syntax.parse_string(place, text), scope)
        elif (script := read_program(self._files, name)) and not syntax.is_function(script[0]):
            with suppress(ControlFlow):
                self._run_nested(place, script, scope)
        else:
            self.call(name, evaluator.arguments(arguments), evaluator)

    def _run_nested(self, place: Place, items: Sequence[Any], scope: VarScope) -> None:
        if self._depth >= MAX_NESTING // 4:
            raise place.error(f"calls nest more than {MAX_NESTING // 4} deep")
        self._depth += 1
        try:
            self.run(items, scope)
        finally:
            self._depth -= 1

    def _path(self, name: str) -> str:
        return posixpath.normpath(posixpath.join(self._folder, name.replace("\\", "/")))

    def _save(self, words: list[Any], scope: VarScope) -> None:
        """Remember what would be saved, for a later `load`. Nothing is written."""
        options = {word for word in words if str.startswith(word, "-")}
        name, *names = [word for word in words if word not in options]
        variables = {key: scope.get(key) for key in names or scope.names()}
        is_plain = all(re.fullmatch(r"-(v[\d.]+|mat|binary|mat7-binary)", x) for x in options)
        is_followed = is_plain and not any(value is None for value in variables.values())
        saved = (variables, {*self._workspace.reads}) if is_followed else None
        self._saved[posixpath.splitext(self._path(name))[0]] = saved

    def _load(self, words: list[Any], place: Place) -> tuple[dict[str, Any], bool]:
        name, *requested = [word for word in words if not str.startswith(known(word), "-")]
        path = self._path(name)
        if (stem := posixpath.splitext(path)[0]) not in self._saved:
            variables, is_text = load(self._files, path, place)
        elif saved := self._saved[stem]:
            variables, is_text = saved[0], False
            self._workspace.reads |= saved[1]
        else:
            raise place.error(
                f"{name} is saved before this in a way that cannot be followed; list its "
                "variables after `save`, without options"
            )
        return {key: variables[key] for key in requested or variables}, is_text

    def call(self, name: str, arguments: list[Any], evaluator: MatlabEvaluator) -> list[Any]:
        """Call a local function, an .m file or a built-in, in that order; return its results."""
        if name in SOLVERS or any(isinstance(value, FunctionHandle) for value in arguments):
            with self._as_solver(evaluator.place):
                return self._call(name, arguments, evaluator)
        return self._call(name, arguments, evaluator)

    @contextmanager
    def _as_solver(self, place: Place) -> Iterator[None]:
        """Run a search on its own budget. If it is refused, only its results are lost."""
        budget, self.budget = self.budget, self._solvers_budget
        try:
            yield
        except InputError as error:
            reason = f"this search cannot be followed ({str(error).partition(';')[0]})"
            raise UnknownValueError(UnknownValue(place, reason)) from None
        finally:
            self.budget = budget

    def _call(self, name: str, arguments: list[Any], evaluator: MatlabEvaluator) -> list[Any]:
        scope = evaluator.scope
        if name in SOLVERS:  # authors often keep a copy of csolve.m beside the model
            return self._find_root(name, arguments, evaluator)
        if local := scope.functions.get(name):
            return self.invoke(local, scope.functions, arguments)
        if (items := read_program(self._files, name)) and syntax.is_function(items[0]):
            return self.invoke(items[0].branches[0], syntax.functions_in(items), arguments)
        if name in CONSTANTS and not arguments:
            return [np.float64(CONSTANTS[name])]
        if name in SHAPES:
            if name not in ("struct", "setfield") and not name.startswith("optim"):
                known(next((x for x in arguments if isinstance(x, UnknownValue)), None))
            return [known(SHAPES[name](*arguments))]
        if function := LIBRARY.get(name.lower() if name.lower() in FUNCTIONS else name):
            return [function(*map(known, arguments))]
        return self._special_call(name, arguments, evaluator)

    def _special_call(
        self, name: str, arguments: list[Any], evaluator: MatlabEvaluator
    ) -> list[Any]:
        """Call a built-in that looks at the workspace or at files, or has several results."""
        match name, *arguments:
            case "load", *words:
                variables, is_text = self._load(words, evaluator.place)
                return [*variables.values()] if is_text else [variables]
            case "eval", text:
                statements, _ = syntax.logical_line(known(text), 0, len(text))
                return evaluator.results(parse(*statements))
            case "feval", function, *rest:
                return evaluator.handle(function).call(rest)
            case "deal", *results:
                return results if results[1:] else results * _MAX_RESULTS
            case "get_param_by_name", key:
                return [self._workspace.parameter(known(key))]
            case "exist", str(key), *kind:
                if evaluator.scope.get(key) is not None:
                    return [np.float64(1)]
                if kind == ["var"] or key == "OCTAVE_VERSION":
                    return [np.float64(0)]
        what = "the MATLAB function" if arguments else "the name"
        reason = f"{what} `{name}` is not one that is known here"
        raise UnknownValueError(UnknownValue(evaluator.place, reason))

    def _find_root(
        self, solver: str, arguments: list[Any], evaluator: MatlabEvaluator
    ) -> list[Any]:
        handle, passed_on = evaluator.handle(arguments[0]), arguments[SOLVERS[solver] :]
        workspace = self._workspace
        before = dict(workspace.shared)

        def function(x: Any) -> Any:
            return handle.call([x, *passed_on])[0]

        def reset() -> None:
            workspace.shared |= dict.fromkeys(workspace.shared, np.zeros((0, 0))) | before

        return find_root(solver, evaluator.place, function, arguments[1], reset)

    def invoke(self, head: Branch, functions: dict[str, Branch], arguments: list[Any]) -> list[Any]:
        """Call the user's function `head`, and return its results."""
        outputs, _, inputs = syntax.signature(head)
        scope = VarScope(self._workspace, functions)
        given = dict(zip(inputs, arguments, strict=False)) | {"nargin": np.float64(len(arguments))}
        if inputs[-1:] == ["varargin"]:
            given["varargin"] = arguments[len(inputs) - 1 :]
        for name, value in given.items():
            scope.set(name, value, head.place)
        reads = self._workspace.reads
        try:
            with suppress(ControlFlow):
                self._run_nested(head.place, head.body, scope)
        finally:
            self._workspace.reads |= reads
        unset = UnknownValue(head.place, "the function gives no such result")
        return [unset if (value := scope.get(k)) is None else value for k in outputs] or [unset]

    def _block(self, block: Block, scope: VarScope) -> None:
        head = block.branches[0]
        if head.word == "function":
            return
        try:
            for body in self._bodies(block, scope):
                try:
                    self.run(body, scope)
                except ControlFlow as jump:
                    if jump.word == "return" or head.word not in ("for", "while"):
                        raise
                    if jump.word == "break":
                        break
        except UnknownValueError as error:
            self._mark_unknown(block, error.unknown, scope)

    def _bodies(self, block: Block, scope: VarScope) -> Iterator[list[Any]]:
        """Yield the bodies that the block executes: one for each iteration, or the branch taken."""
        head, *others = block.branches
        evaluator = self.evaluator(head.place, scope)
        with errors_as_unknown(head.place, excerpt(f"{head.word} {head.text}")):
            if head.word == "for":
                text = re.sub(r"^\((\w+\s*=.*)\)$", r"\1", head.text)
                _, (_, name), over = parse(text, "assignment")
                for column in values.matrix(evaluator.number(over)).T:
                    self.budget.spend(head.place)
                    scope.set(name, known(column[:, None]), head.place)
                    yield head.body
            elif head.word == "while":
                while is_true(evaluator.value(parse(head.text))):
                    yield head.body
            elif head.word == "try":
                yield head.body
            else:
                subject = evaluator.number(parse(head.text)) if head.word == "switch" else None
                branches = others if head.word == "switch" else block.branches
                yield next((b.body for b in branches if _is_taken(b, subject, evaluator)), [])

    def _mark_unknown(self, item: Any, cause: UnknownValue, scope: VarScope) -> None:
        """Mark all that `item` may set as unknown, because whether it runs is unknown."""
        if isinstance(item, Block):
            for branch in item.branches:
                for part in branch.body:
                    self._mark_unknown(part, cause, scope)
            return
        name = (NAME.match(item.text) or [""])[0] if isinstance(item, Code) else ""
        if isinstance(item, Code) and (assignment := syntax.split_assignment(item.text)):
            self._skip(item)
            targets = [name] if name else split_top_level(assignment[0][1:-1])
            for target in targets:
                scope.set((NAME.search(target) or ["_"])[0], cause, item.place)
        elif name in ("break", "continue"):
            raise cause.place.error(f"{cause.reason}, and a loop hangs on it; {_ADVICE}")
        elif name == "return" and scope is not self._workspace.base:
            if not scope.maybe_returned and scope.get("check") is None:
                scope.maybe_returned = cause
        elif not (name in IGNORED or name in ("error", "save") or scope.get(name) is not None):
            raise cause.place.error(
                f"{cause.reason}, so it is not known whether line {item.place.line} applies; "
                "keep only the statements that do"
            )


def _is_taken(branch: Branch, subject: Any, evaluator: MatlabEvaluator) -> bool:
    if branch.word in ("else", "otherwise"):
        return True
    value = evaluator.value(parse(branch.text))
    if branch.word == "case":
        options = value if isinstance(value, list) else [value]
        return any(bool(known(option) == subject) for option in options)
    return is_true(value)


def _updated(
    target: Tree, value: Any, evaluator: MatlabEvaluator, scope: VarScope
) -> tuple[str, Any]:
    """The name of the variable that `target` is part of, and its value with that part set."""
    if target[0] == "name":
        return target[1], value
    kind, inner, key = target
    try:
        container = scope.get(inner[1]) if inner[0] == "name" else evaluator.value(inner)
    except KeyError:
        container = None
    if isinstance(container, UnknownValue):
        raise UnknownValueError(container)
    if kind in ("field", "named_field"):
        return _updated(inner, {**(container or {}), evaluator.key(key): value}, evaluator, scope)
    if kind == "content":
        cell = list(container or ())
        (index,) = evaluator.indices(container or [], key)
        (position,) = values.checked_shape(known(index))
        cell += [np.zeros((0, 0))] * (position - len(cell))
        cell[range(position)[-1]] = value
        return _updated(inner, cell, evaluator, scope)
    container = np.zeros((0, 0)) if container is None else container
    updated = values.with_elements(container, evaluator.indices(container, key), value)
    return _updated(inner, updated, evaluator, scope)
