"""A file's declarations, and its statements up to the first computing command."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import solvers.dynare.commands as commands
from solvers.dynare.grammar import ParseError, Tree, parse
from solvers.dynare.macros import expand
from solvers.dynare.matlab.statements import Code, nest
from solvers.dynare.scanner import Scanner, Statement, split_options
from solvers.dynare.source import MAX_UNKNOWNS, Files, Place, excerpt
from solvers.interface.errors import InputError, unknown

_DECLARED = re.compile(
    r'[\s,]*+([A-Za-z_][A-Za-z0-9_]*)\s*(?:\$([^$]*)\$)?\s*(\((?:"[^"]*"|[^")])*+\))?[\s,]*'
)


@dataclass(frozen=True)
class Declaration:
    """A declared name. `kind` is its keyword; `trend` is its deflator or growth factor."""

    kind: str
    place: Place
    long_name: str = ""
    tex: str | None = None
    trend: Tree | None = None


def expression(place: Place, text: str, start: str = "expression") -> Tree:
    """Parse a Dynare expression, and report a syntax error with its place."""
    try:
        tree = parse(text, start)
    except ParseError as error:
        raise place.error(str(error)) from None
    stack: list[Any] = [tree] if text.count("^") > 1 else []
    while stack:
        match stack.pop():
            case ("chain", _, (("^", _), _, *_)):
                raise place.error("a^b^c is ambiguous, and Dynare refuses it; add brackets")
            case tuple(parts):
                stack += parts
    return tree


@dataclass
class ModFile:
    """The declarations, blocks and statements of a .mod file."""

    name: str
    macros: dict[str, Any]
    declared: dict[str, Declaration] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    blocks: dict[str, list[Statement]] = field(default_factory=dict)
    program: list[Any] = field(default_factory=list)  # what to execute, ending with `command`
    command: Statement | None = None  # the first computing command
    later: list[Statement] = field(default_factory=list)  # after it, up to any syntax error

    @classmethod
    def read(cls, name: str, files: Files, macros: Mapping[str, Any]) -> "ModFile":
        """Expand and scan a file, with `macros` overriding the macro variables that it defines."""
        lines, literals = expand(name, files, macros)
        mod_file = cls(name, literals)
        items = iter(Scanner(lines, mod_file.declared))
        mod_file.program = nest(mod_file._until_command(items))
        with suppress(InputError):
            mod_file.later.extend(item for item in items if isinstance(item, Statement))
        if "model" not in mod_file.blocks:
            raise InputError(f"{name} has no model block before its first computing command")
        return mod_file

    def names_of(self, *kinds: str) -> list[str]:
        """The names declared by these keywords, in order."""
        return [name for name, declared in self.declared.items() if declared.kind in kinds]

    def kind_of(self, name: str) -> str | None:
        """The keyword that declared `name`, or None if it is undeclared."""
        return self.declared[name].kind if name in self.declared else None

    def _until_command(self, items: Iterator[Statement | Code]) -> Iterator[Statement | Code]:
        for item in items:
            if isinstance(item, Code):
                yield item
            elif item.word in commands.DECLARATIONS:
                self._declare(item)
            elif item.word in ("model", "steady_state_model", "occbin_constraints"):
                self.blocks.setdefault(item.word, []).append(item)
            elif item.word not in commands.IGNORED | commands.IGNORED_BLOCKS:
                yield item
                if item.word in commands.COMPUTING:
                    self.command = item
                    return

    def _declare(self, statement: Statement) -> None:
        place = statement.place
        position = 0
        if other := statement.options.keys() - {"deflator", "growth_factor"}:
            raise place.error(f"the option {other.pop()!r} is not read; write the model without it")
        trend = next((expression(place, text) for text in statement.options.values()), None)
        if statement.word == "trend_var" and trend is None:
            raise place.error("trend_var needs a growth_factor")
        while position < len(statement.text):
            if not (match := _DECLARED.match(statement.text, position)):
                raise place.error(f"{excerpt(statement.text[position:])} is no name to declare")
            name, position = match[1], match.end()
            if statement.word == "predetermined_variables":
                if self.kind_of(name) != "var":
                    raise place.error(unknown("variable", name, self.names_of("var")))
                self.predetermined.add(name)
            elif self.kind_of(name) not in (None, statement.word):
                raise place.error(f"{name} is already declared by {self.kind_of(name)}")
            else:
                words = split_options(match[3] or "")[0].get("long_name", "").split()
                declaration = Declaration(statement.word, place, " ".join(words), match[2], trend)
                self.declared.setdefault(name, declaration)
            if len(self.declared) > 4 * MAX_UNKNOWNS:
                raise place.error(f"the names are over the limit of {4 * MAX_UNKNOWNS:,}")
