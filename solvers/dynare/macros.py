"""Dynare's macro processor: lines with `@#` directives and `@{...}` in, plain lines out."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from solvers.dynare.grammar import ParseError, parse
from solvers.dynare.macro_expressions import MacroEvaluator, MacroFunction, is_true, to_text
from solvers.dynare.matlab.statements import Block, Branch
from solvers.dynare.source import MAX_CHARACTERS, MAX_NESTING, Files, Place, StepBudget, lines_of
from solvers.interface.errors import InputError

Line = tuple[Place, str]

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]+)(.*)")
_BEFORE_A_COMMENT = re.compile(r'(?:"[^"]*"|/(?![/*])|[^"/%])*')
_INTERPOLATION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
_DEFINITION = re.compile(r"\s*(\w+)\s*(?:\(([\w\s,]*)\)\s*)?(?:=(.*))?", re.DOTALL)
_LITERAL = re.compile(r'\s*(?:[-+]?[\d.][\d.eE+-]*|"[^"]*"|true|false)\s*')
_CLOSED_BY = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}


def expand(name: str, files: Files, given: Mapping[str, Any]) -> tuple[list[Line], dict[str, Any]]:
    """Expand a file's macros, with the `given` values replacing those that it defines.

    Returns the lines, and the macro variables that are defined once, by a literal.
    """
    processor = _MacroProcessor(files, given)
    processor.include(name, Place(name, 1), 0)
    once = {k: v for k, v in processor.literals.items() if processor.definitions[k] == 1}
    return processor.lines, once


def _directives(lines: list[Line]) -> Iterator[Branch]:
    """Yield the directives, joining continued lines. Plain text has an empty `word`."""
    remaining = iter(lines)
    for place, line in remaining:
        if not (match := _DIRECTIVE.match(line)):
            yield Branch(place, "", line)
            continue
        parts: list[str] = []
        text = _without_comment(match[2])
        while text.endswith("\\\\"):
            parts.append(text[:-2])
            text = _without_comment(next(remaining, (place, ""))[1])
        yield Branch(place, match[1].lower(), " ".join([*parts, text]))


def _without_comment(line: str) -> str:
    return _BEFORE_A_COMMENT.findall(line)[0].rstrip()


def _nest(lines: list[Line]) -> list[Block]:
    """Group the directives. A line that opens no block is a block of one branch, with no body."""
    top: list[Block] = []
    stack: list[list[Branch]] = []  # the branches of each open block
    for item in _directives(lines):
        if item.word in ("else", "elseif", "endif", "endfor"):
            closing = "endfor" if item.word == "endfor" else "endif"
            if not stack or _CLOSED_BY[stack[-1][0].word] != closing:
                raise item.place.error(f"@#{item.word} belongs to no open block")
            if item.word == closing:
                stack.pop()
            else:
                stack[-1].append(item)
            continue
        block = Block([item])
        (stack[-1][-1].body if stack else top).append(block)
        if item.word in _CLOSED_BY:
            stack.append(block.branches)
    if stack:
        head = stack[-1][0]
        raise head.place.error(f"@#{head.word} has no @#{_CLOSED_BY[head.word]}")
    return top


class _MacroProcessor:
    def __init__(self, files: Files, given: Mapping[str, Any]) -> None:
        self._files = files
        self._given = given
        self._budget = StepBudget("the macro processor")
        self._names: dict[str, Any] = {}
        self._folders = [""]
        self._characters = 0
        self.lines: list[Line] = []
        self.literals: dict[str, Any] = {}
        self.definitions: Counter[str] = Counter()

    def include(self, name: str, place: Place, depth: int) -> None:
        for folder in [*self._folders, posixpath.dirname(place.file)]:
            path = posixpath.normpath(posixpath.join(folder, name.replace("\\", "/")))
            if (content := self._files.read(path)) is not None:
                self._budget.spend(place, len(content) / 100)
                return self._run(_nest(lines_of(path, content)), depth + 1)
        raise place.error(f"there is no file {name!r} to include")

    def _run(self, blocks: list[Block], depth: int) -> None:
        for block in blocks:
            place = block.branches[0].place
            if depth > MAX_NESTING:
                raise place.error(f"macro blocks and files nest more than {MAX_NESTING} deep")
            self._budget.spend(place)
            with _reporting_errors(place):
                self._execute(block, depth)

    def _execute(self, block: Block, depth: int) -> None:
        item = block.branches[0]
        place = item.place
        match item.word:
            case "":
                self._write(place, _INTERPOLATION.sub(partial(self._interpolate, place), item.text))
            case "define":
                self._define(item)
            case "if" | "ifdef" | "ifndef":
                taken = (test.body for test in block.branches if self._is_taken(test))
                self._run(next(taken, []), depth + 1)
            case "for":
                loop = parse(item.text, "loop", macro=True)
                for bound in MacroEvaluator(self._budget, place).iterations(loop, self._names):
                    self._names |= bound
                    self._run(item.body, depth + 1)
            case "include":
                self.include(to_text(self._value(place, item.text)), place, depth)
            case "includepath":
                self._folders.append(to_text(self._value(place, item.text)).replace("\\", "/"))
                self._budget.spend(place, len(self._folders) * 100)
            case "error":
                raise place.error(f"the file stops with {to_text(self._value(place, item.text))!r}")
            case "echo" | "echomacrovars" | "line":
                pass
            case word:
                raise place.error(f"@#{word} is no directive of Dynare's macro language")

    def _value(self, place: Place, text: str) -> Any:
        return MacroEvaluator(self._budget, place).value(parse(text, macro=True), self._names)

    def _interpolate(self, place: Place, match: re.Match[str]) -> str:
        if not match[2]:
            raise ValueError("@{ has no closing brace on its line")
        return to_text(self._value(place, match[1]))

    def _write(self, place: Place, text: str) -> None:
        self._characters += len(text) + 1
        if self._characters > MAX_CHARACTERS:
            raise place.error(f"the text is over the limit of {MAX_CHARACTERS:,} characters")
        self.lines.append((place, text))

    def _is_taken(self, test: Branch) -> bool:
        if test.word in ("ifdef", "ifndef"):
            return (test.text.strip() in self._names) == (test.word == "ifdef")
        with _reporting_errors(test.place):
            return test.word == "else" or is_true(self._value(test.place, test.text))

    def _define(self, item: Branch) -> None:
        if not (match := _DEFINITION.fullmatch(item.text)):
            raise ValueError("@#define takes a name, an equals sign and a value")
        name, arguments, text = match.groups()
        text = text or "true"
        self.definitions[name] += 1
        if arguments is not None:
            parameters = tuple(re.findall(r"\w+", arguments))
            self._names[name] = MacroFunction(parameters, parse(text, macro=True))
            return
        value = self._value(item.place, text)
        if _LITERAL.fullmatch(text):
            is_integer = isinstance(value, float) and text.strip().lstrip("+-").isdigit()
            self.literals[name] = int(value) if is_integer else value
            value = self._given.get(name, value)
        self._names[name] = value if isinstance(value, bool | str | list | tuple) else float(value)


@contextmanager
def _reporting_errors(place: Place) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ParseError, ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise place.error(f"in a macro expression, {error}") from None
