"""Advice on an error in the tables, given only after the command has succeeded with it."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from solvers.interface.errors import InputError
from sweeps.files import InputFile

P = ParamSpec("P")
T = TypeVar("T")
Arguments = Mapping[str, Any]  # by keyword, as {"select": {"gdp.unit": "CLV10"}, "sectors": "87"}

WRONG_MEASURE = ", so its "  # in every warning that a file holds another measure than is needed
_MAX_STEPS = 5
_MAX_TRIALS = 60
_MIN_TRIALS = 4
_TRIAL_BYTES = 500e6  # read over all trials, so that a large file's error comes in good time


@dataclass(frozen=True)
class Fix:
    """Arguments that may cure an error. `when` is a condition that only the user can judge."""

    arguments: Arguments
    when: str = ""


class FixableError(InputError):
    """An error with possible fixes, the likeliest first. Its own message names none of them."""

    def __init__(self, problem: str, fixes: Sequence[Fix] = ()) -> None:
        super().__init__(problem)
        self.fixes = fixes


def advising(
    notes: Callable[[Any], Sequence[str]],
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a command try the fixes of its error, and add those that work to the message.

    `notes` takes the command's result. A fix that leaves the wrong measure does not count.
    """

    def decorate(command: Callable[P, T]) -> Callable[P, T]:
        @wraps(command)
        def advised(*args: P.args, **kwargs: P.kwargs) -> T:
            try:
                return command(*args, **kwargs)
            except FixableError as error:
                problem, fixes = str(error), error.fixes  # lets go of the tables that were read
            from sweeps.tables.formats import keeping_sheets

            files = [file for file in (*args, *kwargs.values()) if isinstance(file, InputFile)]
            affordable = int(_TRIAL_BYTES / (1 + sum(len(file.content) for file in files)))
            trials = min(_MAX_TRIALS, max(_MIN_TRIALS, affordable))
            with keeping_sheets():
                advice = _advice(partial(command, *args), kwargs, notes, fixes, trials)
            raise InputError(". ".join([problem, *advice]))

        return advised

    return decorate


@dataclass
class _Search:
    """A depth-first search through fixes, since one may uncover the next error."""

    command: Callable[..., Any]
    given: Arguments
    notes: Callable[[Any], Sequence[str]]
    trials: int
    obstacles: list[tuple[Arguments, str]] = field(default_factory=list)

    def working(self, fixes: Sequence[Fix], earlier: Fix, steps: int) -> Iterator[Fix]:
        for fix in fixes:
            arguments = _merged(earlier.arguments, fix.arguments)
            if not self.trials or arguments == earlier.arguments:
                continue
            self.trials -= 1
            joined = Fix(arguments, earlier.when or fix.when)
            try:
                result = self.command(**_merged(self.given, arguments))
            except InputError as error:
                obstacle = str(error)
                further = error.fixes if isinstance(error, FixableError) and steps > 1 else ()
            else:
                obstacle = next((note for note in self.notes(result) if WRONG_MEASURE in note), "")
                further = ()
            if not obstacle:
                yield joined
            elif further:
                yield from self.working(further, joined, steps - 1)
            else:
                self.obstacles.append((arguments, obstacle))


def _advice(
    command: Callable[..., Any],
    given: Arguments,
    notes: Callable[[Any], Sequence[str]],
    fixes: Sequence[Fix],
    trials: int,
) -> list[str]:
    """A sentence for the first working fix of each condition; else, what stood in the way."""
    sentences = []
    obstacles = []
    for when in dict.fromkeys(fix.when for fix in fixes):
        search = _Search(command, given, notes, trials)
        alike = [fix for fix in fixes if fix.when == when]
        if found := next(search.working(alike, Fix({}), _MAX_STEPS), None):
            opening = f"If {found.when}, it" if found.when else "It"
            sentences.append(f"{opening} works with {_flags(found.arguments)}")
            if _replaces(given, found.arguments):
                sentences[-1] += " in place of yours"
        obstacles += search.obstacles
    if sentences or not obstacles:
        return sentences
    arguments, obstacle = obstacles[0]
    tried = ", ".join(_entries(arguments))
    return [f"No option that was tried mends it; {tried} leads to this: {obstacle}"]


def _merged(given: Arguments, more: Arguments) -> dict[str, Any]:
    return dict(given) | {
        name: {**(given.get(name) or {}), **value} if isinstance(value, Mapping) else value
        for name, value in more.items()
    }


def _replaces(given: Arguments, more: Arguments) -> bool:
    return any(
        given.get(name) and (not isinstance(value, Mapping) or value.keys() & given[name].keys())
        for name, value in more.items()
    )


def _entries(arguments: Arguments) -> list[str]:
    return [
        f"{key}={item}"
        for name, value in arguments.items()
        for key, item in (value if isinstance(value, Mapping) else {name: value}).items()
    ]


def _flags(arguments: Arguments) -> str:
    """The arguments as they are typed in a shell."""
    words = []
    for name, value in arguments.items():
        for entry in _entries({name: value}):
            words += [f"--{name}", entry] if isinstance(value, Mapping) else [f"--{entry}"]
    return shlex.join(words)
