"""Carrying out MATLAB statements, as far as they set values.

A value that cannot be worked out becomes `Unknown`, and the file is refused only if the model
needs it. A statement whose effects cannot even be bounded is refused at once.
"""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

import solvers.dynare.matlab.values as values
from solvers.dynare.functions import FUNCTIONS
from solvers.dynare.grammar import Tree, Unreadable, parse, split
from solvers.dynare.matlab.expressions import Evaluator, unavailable_at
from solvers.dynare.matlab.library import CONSTANTS, HARMLESS, LIBRARY, SHAPES, UNBOUNDED
from solvers.dynare.matlab.loading import load
from solvers.dynare.matlab.statements import Block, Branch, Code, logical_line, nest, read_program
from solvers.dynare.matlab.values import Unavailable, Unknown, known, truth
from solvers.dynare.matlab.workspace import Scope, Workspace
from solvers.dynare.source import MAX_NESTING, Budget, Files, Place, excerpt

_NAME = re.compile(r"[A-Za-z_]\w*")
_COMMAND = re.compile(r"([A-Za-z_]\w*) +(?![=(\s]|[-+*/^<>~!&|]=?\s)(.+)", re.DOTALL)
_EQUALS = re.compile(r'"[^"]*"|[][(){}]|[<>~!=]=|=')
_HEADER = re.compile(r"(?:(\[[^]]*\]|\w+)\s*=)?\s*(\w+)\s*(?:\((.*)\))?", re.DOTALL)
_INSTEAD = "assign what it sets in the file itself, or remove it if it sets nothing"


class Jump(Exception):
    """`break`, `continue` or `return`."""

    def __init__(self, word: str) -> None:
        self.word = word


@lru_cache(maxsize=64)
def program(files: Files, name: str) -> list[Any] | None:
    """The statements of the .m file for a script or function of this name, if there is one."""
    content = files.read(f"{name}.m")
    return None if content is None else read_program(f"{name}.m", content)


class Interpreter:
    """`other` carries out the statements that are not MATLAB's."""

    def __init__(self, files: Files, workspace: Workspace, other: Callable[[Any], None]) -> None:
        self._files, self._workspace, self._other = files, workspace, other
        self.budget = Budget("the MATLAB code")
        self._folder, self._saved, self._depth = "", set[str](), 0

    def evaluator(self, place: Place, lookup: Callable[[str], Any], scope: Scope) -> Evaluator:
        """For expressions whose names `lookup` knows."""

        def call(name: str, arguments: Sequence[Tree], evaluator: Evaluator) -> Any:
            return self.call(name, arguments, evaluator, scope)[0]

        return Evaluator(place, lookup, call, self.budget)

    def run(self, items: Sequence[Any], scope: Scope) -> None:
        """Carry out statements and blocks."""
        for item in items:
            if isinstance(item, Code):
                self.budget.spend(item.place)
                self._statement(item, scope)
            elif isinstance(item, Block):
                self._block(item, scope)
            else:
                self._other(item)

    def _statement(self, code: Code, scope: Scope) -> None:
        place, text = code.place, code.text
        if text in ("break", "continue", "return"):
            raise Jump(text)
        self._workspace.start_statement()
        name = (_NAME.match(text) or [""])[0]
        if (command := _COMMAND.fullmatch(text)) and scope.get(name) is None:
            words = tuple(("string", word.strip('"')) for word in command[2].split())
            return self._perform(code, name, words, scope)
        if assignment := _sides(text):
            evaluator = self.evaluator(place, scope.get, scope)
            return self.assign(code, *assignment, evaluator, scope)
        try:
            tree = parse(text)
        except Unreadable:  # such as x++
            return self._require_bounded(code, unknown_is_safe=name in HARMLESS)
        match tree:
            case ("name", _) if scope.get(name) is None:
                return self._perform(code, name, (), scope)
            case ("call", ("name", _), arguments) if scope.get(name) is None:
                return self._perform(code, name, arguments, scope)
        return self._require_bounded(code, unknown_is_safe=text[0] != "!")  # it is only displayed

    def _require_bounded(self, code: Code, *, unknown_is_safe: bool = True) -> None:
        """For text that is not carried out."""
        bare = re.sub(r'"[^"]*"', "", code.text)
        if UNBOUNDED.search(bare) or not unknown_is_safe:
            raise code.place.refusal(f"{excerpt(code.text)} could set any value; {_INSTEAD}")

    def assign(self, code: Code, left: str, right: str, evaluator: Evaluator, scope: Scope) -> None:
        """left = right."""
        several = left.startswith("[")
        targets = split(left[1:-1]) if several else [left]
        found: list[Any]
        try:
            with unavailable_at(code.place, excerpt(right)):
                match parse(right):
                    case ("call", ("name", name), arguments) if several:
                        found = self.call(name, arguments, evaluator, scope)
                    case tree:
                        found = [evaluator.value(tree)]
        except Unavailable as missing:
            self._require_bounded(code)
            found = [missing.unknown] * len(targets)
        found += [Unknown(code.place, "only the first result is worked out")] * len(targets)
        for target, value in zip(targets, found, strict=False):
            if target != "~":
                self._store(code, target, value, evaluator, scope)

    def _store(self, code: Code, text: str, value: Any, evaluator: Evaluator, scope: Scope) -> None:
        try:
            with unavailable_at(code.place, excerpt(text)):
                name, whole = _updated(parse(text), value, evaluator, scope)
        except Unavailable as missing:
            if not (found := _NAME.match(text)):
                raise code.place.refusal(f"{excerpt(code.text)} cannot be read") from None
            name, whole = found[0], missing.unknown
        scope.set(name, whole, code.place)

    def _perform(self, code: Code, name: str, arguments: Sequence[Tree], scope: Scope) -> None:
        """A call whose result is not kept."""
        place, evaluator = code.place, self.evaluator(code.place, scope.get, scope)
        if name == "global":
            scope.share([word for _, word in arguments])
        elif name == "error":
            raise place.refusal(f"the file stops with {excerpt(code.text)}")
        elif name in HARMLESS or name in CONSTANTS or name in LIBRARY or name in SHAPES:
            if any(kind != "string" for kind, *_ in arguments):
                self._require_bounded(code)
        else:
            try:
                with unavailable_at(place, excerpt(code.text)):
                    self._act(code, name, arguments, evaluator, scope)
            except Unavailable as missing:
                why = missing.unknown
                raise why.place.refusal(
                    f"{why.reason}, and it could set any value; {_INSTEAD}"
                ) from None

    def _act(
        self, code: Code, name: str, arguments: Sequence[Tree], evaluator: Evaluator, scope: Scope
    ) -> None:
        place = code.place
        if name == "set_param_value":
            try:
                with unavailable_at(place, excerpt(code.text)):
                    value = evaluator.number(arguments[1])
            except Unavailable as missing:
                value = missing.unknown
            key = str.strip(evaluator.value(arguments[0]))
            self._workspace.base.set(key, self._workspace.set_parameter(key, value, place), place)
        elif name == "load":
            for key, value in self._load(arguments, evaluator)[0].items():
                scope.set(key, value, place)
        elif name == "save":
            with suppress(Unavailable, IndexError, TypeError):
                self._saved.add(posixpath.splitext(evaluator.value(arguments[0]))[0])
        elif name == "cd":
            self._folder = posixpath.join(self._folder, evaluator.value(arguments[0]))
        elif name == "eval":
            self._inside(place, _statements(place, evaluator.value(arguments[0])), scope)
        elif (script := program(self._files, name)) and not _is_function(script[0]):
            with suppress(Jump):
                self._inside(place, script, scope)
        else:
            self.call(name, arguments, evaluator, scope)

    def _inside(self, place: Place, items: Sequence[Any], scope: Scope) -> None:
        if self._depth >= MAX_NESTING // 4:
            raise place.refusal(f"calls nest more than {MAX_NESTING // 4} deep")
        self._depth += 1
        try:
            self.run(items, scope)
        finally:
            self._depth -= 1

    def _load(self, arguments: Sequence[Tree], evaluator: Evaluator) -> tuple[dict[str, Any], bool]:
        words = [str.replace(evaluator.value(tree), "\\", "/") for tree in arguments]
        name, *wanted = [word for word in words if not word.startswith("-")]
        if posixpath.splitext(name)[0] in self._saved:
            raise evaluator.place.refusal(f"{name} is saved above, and nothing is written here")
        path = posixpath.normpath(posixpath.join(self._folder, name))
        found, is_text = load(self._files, path, evaluator.place)
        return {key: found[key] for key in wanted or found}, is_text

    def call(
        self, name: str, arguments: Sequence[Tree], evaluator: Evaluator, scope: Scope
    ) -> list[Any]:
        """A function's results."""
        if own := scope.functions.get(name):
            return self.invoke(own, scope.functions, _maybe(arguments, evaluator))
        if (items := program(self._files, name)) and _is_function(items[0]):
            return self.invoke(
                items[0].branches[0], functions_in(items), _maybe(arguments, evaluator)
            )
        if name in CONSTANTS and not arguments:
            return [np.float64(CONSTANTS[name])]
        if name == "load":
            found, is_text = self._load(arguments, evaluator)
            return [*found.values()] if is_text else [found]
        if name == "eval":
            return [
                evaluator.value(
                    parse(*logical_line(text := evaluator.value(arguments[0]), 0, len(text))[0])
                )
            ]
        if name == "get_param_by_name":
            return [self._workspace.parameter(evaluator.value(arguments[0]))]
        if name == "exist" and scope.get(evaluator.value(arguments[0])) is not None:
            return [np.float64(1)]
        if name in SHAPES:
            return [known(SHAPES[name](*map(evaluator.value, arguments)))]
        if function := LIBRARY.get(name.lower() if name.lower() in FUNCTIONS else name):
            return [function(*map(evaluator.number, arguments))]
        kind = "the MATLAB function" if arguments else "the name"
        raise Unavailable(
            Unknown(evaluator.place, f"{kind} `{name}` is not one that is known here")
        )

    def invoke(self, head: Branch, functions: dict[str, Branch], given: Sequence[Any]) -> list[Any]:
        """The results of a function of the user's."""
        outputs, _, inputs = signature(head)
        scope = Scope(self._workspace, functions)
        for name, value in zip(inputs, given, strict=False):
            scope.set(name, value, head.place)
        reads = self._workspace.reads
        with suppress(Jump):
            self._inside(head.place, head.body, scope)
        self._workspace.reads |= reads
        unset = Unknown(head.place, "the function gives no such result")
        return [unset if (value := scope.get(k)) is None else value for k in outputs] or [unset]

    def _block(self, block: Block, scope: Scope) -> None:
        head = block.branches[0]
        evaluator = self.evaluator(head.place, scope.get, scope)
        if head.word == "function":
            return
        try:
            for body in self._bodies(block, evaluator, scope):
                try:
                    self.run(body, scope)
                except Jump as jump:
                    if jump.word == "return" or head.word not in ("for", "while"):
                        raise
                    if jump.word == "break":
                        break
        except Unavailable as missing:
            self._forget(block, missing.unknown, scope)

    def _bodies(self, block: Block, evaluator: Evaluator, scope: Scope) -> Iterator[list[Any]]:
        """What the block carries out, in turn."""
        head, *others = block.branches
        with unavailable_at(head.place, excerpt(f"{head.word} {head.text}")):
            if head.word == "for":
                _, (_, name), over = parse(
                    re.sub(r"^\((\w+\s*=.*)\)$", r"\1", head.text), "assignment"
                )
                for column in values.matrix(evaluator.number(over)).T:
                    self.budget.spend(head.place)
                    scope.set(name, known(column[:, None]), head.place)
                    yield head.body
            elif head.word == "while":
                while truth(evaluator.value(parse(head.text))):
                    yield head.body
            elif head.word == "try":
                yield head.body
            else:
                subject = evaluator.number(parse(head.text)) if head.word == "switch" else None
                branches = others if head.word == "switch" else block.branches
                yield next((b.body for b in branches if _is_taken(b, subject, evaluator)), [])

    def _forget(self, item: Any, why: Unknown, scope: Scope) -> None:
        """We cannot tell if this is carried out, so all that it may set is unknown."""
        if isinstance(item, Block):
            for branch in item.branches:
                for part in branch.body:
                    self._forget(part, why, scope)
            return
        name = (_NAME.match(item.text) or [""])[0] if isinstance(item, Code) else ""
        if isinstance(item, Code) and (assignment := _sides(item.text)):
            self._require_bounded(item)
            for target in [name] if name else split(assignment[0][1:-1]):
                scope.set((_NAME.search(target) or ["_"])[0], why, item.place)
        elif name in ("break", "continue"):
            raise why.place.refusal(f"{why.reason}, and a loop hangs on it; {_INSTEAD}")
        elif name == "return" and scope is not self._workspace.base:
            scope.doubt = scope.doubt or (None if scope.get("check") is not None else why)
        elif not (name in HARMLESS or name in ("error", "save") or scope.get(name) is not None):
            raise why.place.refusal(
                f"{why.reason}, so it is not known whether line {item.place.line} applies; "
                "keep only the statements that do"
            )


def _sides(text: str) -> tuple[str, str] | None:
    """Those of an assignment."""
    depth = 0
    for mark in _EQUALS.finditer(text):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        if mark[0] == "=" and not depth:
            return text[: mark.start()].strip(), text[mark.end() :]
    return None


def _is_taken(branch: Branch, subject: Any, evaluator: Evaluator) -> bool:
    if branch.word in ("else", "otherwise"):
        return True
    value = evaluator.value(parse(branch.text))
    if branch.word == "case":
        return any(
            bool(known(option) == subject)
            for option in (value if isinstance(value, list) else [value])
        )
    return truth(value)


def _updated(target: Tree, value: Any, evaluator: Evaluator, scope: Scope) -> tuple[str, Any]:
    """The variable that `target` is a part of, and its value with that part set."""
    if target[0] == "name":
        return target[1], value
    kind, inner, key = target
    try:
        whole = scope.get(inner[1]) if inner[0] == "name" else evaluator.value(inner)
    except KeyError:
        whole = None
    if isinstance(whole, Unknown):
        raise Unavailable(whole)
    if kind in ("field", "named_field"):
        return _updated(inner, {**(whole or {}), evaluator.key(key): value}, evaluator, scope)
    if kind == "content":
        cell, (index,) = list(whole or ()), evaluator.indices(whole or [], key)
        (position,) = values.sized(known(index))
        cell += [np.zeros((0, 0))] * (position - len(cell))
        cell[range(position)[-1]] = value
        return _updated(inner, cell, evaluator, scope)
    whole = np.zeros((0, 0)) if whole is None else whole
    return _updated(
        inner, values.with_elements(whole, evaluator.indices(whole, key), value), evaluator, scope
    )


def _maybe(arguments: Sequence[Tree], evaluator: Evaluator) -> list[Any]:
    found = []
    for tree in arguments:
        try:
            with unavailable_at(evaluator.place, "an argument"):
                found.append(evaluator.value(tree))
        except Unavailable as missing:
            found.append(missing.unknown)
    return found


@lru_cache(maxsize=4096)
def _statements(place: Place, text: str) -> list[Any]:
    """Those in a string, which are read as any others are."""
    found, at = [], 0
    while at < len(text):
        statements, at = logical_line(text, at, len(text))
        found += [Code(place, statement) for statement in statements]
    return nest(found)


def _is_function(item: Any) -> bool:
    return isinstance(item, Block) and item.branches[0].word == "function"


def functions_in(items: Sequence[Any]) -> dict[str, Branch]:
    """A file's functions by name, the main one first."""
    return {
        signature(item.branches[0])[1]: item.branches[0] for item in items if _is_function(item)
    }


def signature(head: Branch) -> tuple[list[str], str, list[str]]:
    """A function's results, name and arguments."""
    if not (found := _HEADER.fullmatch(head.text)):
        raise head.place.refusal(f"{excerpt(head.text)} is no function's heading")
    return _NAME.findall(found[1] or ""), found[2], re.findall(r"\w+|~", found[3] or "")
