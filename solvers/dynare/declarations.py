"""A file's names, and its statements up to the first computing command."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import solvers.dynare.commands as commands
from solvers.dynare.grammar import Tree, Unreadable, parse
from solvers.dynare.macros import expand
from solvers.dynare.matlab.statements import Code, nest
from solvers.dynare.scanner import Scanner, Statement, options_and_rest
from solvers.dynare.source import MAX_UNKNOWNS, Files, Place, excerpt
from solvers.interface.errors import InputError, unknown

_DECLARED = re.compile(
    r'[\s,]*+([A-Za-z_][A-Za-z0-9_]*)\s*(?:\$([^$]*)\$)?\s*(\((?:"[^"]*"|[^")])*+\))?[\s,]*'
)


@dataclass(frozen=True)
class Declared:
    """`kind` is the declaring keyword. `trend` is a variable's deflator, or a trend's growth."""

    kind: str
    place: Place
    long_name: str = ""
    tex: str | None = None
    trend: Tree | None = None


def expression(place: Place, text: str, start: str = "expression") -> Tree:
    """The tree of one of Dynare's own expressions."""
    try:
        tree = parse(text, start)
    except Unreadable as error:
        raise place.refusal(str(error)) from None
    waiting: list[Any] = [tree] if text.count("^") > 1 else []
    while waiting:
        match waiting.pop():
            case ("chain", _, (("^", _), _, *_)):
                raise place.refusal("a^b^c is ambiguous, and Dynare refuses it; add brackets")
            case tuple(parts):
                waiting += parts
    return tree


@dataclass
class Contents:
    """What a file states.

    Attributes
    ----------
    program
        Statements and blocks to carry out; the computing command, if there is one, is the last.
    later
        Dynare's statements after that command, as far as they can be read.
    """

    name: str
    macros: dict[str, Any]
    declared: dict[str, Declared] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    blocks: dict[str, list[Statement]] = field(default_factory=dict)
    program: list[Any] = field(default_factory=list)
    command: Statement | None = None
    later: list[Statement] = field(default_factory=list)

    @classmethod
    def read(cls, name: str, files: Files, macros: Mapping[str, Any]) -> "Contents":
        """With these values for macro variables."""
        expanded = expand(name, files, macros)
        contents = cls(name, expanded.settings)
        items = iter(Scanner(expanded.lines, contents.declared))
        contents.program = nest(contents._until_the_command(items))
        with suppress(InputError):
            contents.later.extend(item for item in items if isinstance(item, Statement))
        if "model" not in contents.blocks:
            raise InputError(f"{name} has no model block before its first computing command")
        return contents

    def named(self, *kinds: str) -> list[str]:
        """The names declared by these keywords, in order."""
        return [name for name, declared in self.declared.items() if declared.kind in kinds]

    def kind_of(self, name: str) -> str | None:
        """The keyword that declared a name."""
        return self.declared[name].kind if name in self.declared else None

    def _until_the_command(self, items: Iterator[Statement | Code]) -> Iterator[Statement | Code]:
        for item in items:
            if isinstance(item, Code):
                yield item
            elif item.word in commands.DECLARATIONS:
                self._declare(item)
            elif item.word in ("model", "steady_state_model"):
                self.blocks.setdefault(item.word, []).append(item)
            elif item.word not in commands.HARMLESS | commands.HARMLESS_BLOCKS:
                yield item
                if item.word in commands.COMPUTING:
                    self.command = item
                    return

    def _declare(self, statement: Statement) -> None:
        place, options, at = statement.place, statement.options, 0
        if other := options.keys() - {"deflator", "growth_factor"}:
            raise place.refusal(
                f"the option {other.pop()!r} is not read; write the model without it"
            )
        trend = next((expression(place, text) for text in options.values()), None)
        if statement.word == "trend_var" and trend is None:
            raise place.refusal("trend_var needs a growth_factor")
        while at < len(statement.text):
            if not (found := _DECLARED.match(statement.text, at)):
                raise place.refusal(f"{excerpt(statement.text[at:])} is no name to declare")
            name, at = found[1], found.end()
            if statement.word == "predetermined_variables":
                if self.kind_of(name) != "var":
                    raise place.refusal(unknown("variable", name, self.named("var")))
                self.predetermined.add(name)
            elif self.kind_of(name) not in (None, statement.word):
                raise place.refusal(f"{name} is already declared by {self.kind_of(name)}")
            else:
                long_name = options_and_rest(found[3] or "")[0].get("long_name", "")
                own = Declared(statement.word, place, " ".join(long_name.split()), found[2], trend)
                self.declared.setdefault(name, own)
            if len(self.declared) > 4 * MAX_UNKNOWNS:
                raise place.refusal(f"the names are over the limit of {4 * MAX_UNKNOWNS:,}")
