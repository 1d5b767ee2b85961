"""Parsing a study file, with errors that give the place and the nearest valid spelling."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.schema.study_file import StudyFile

_KINDS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table, such as { key = value }",
}


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def parse_toml(file: InputFile) -> dict[str, Any]:
    """The file's tables."""
    try:
        return file.parsed(tomllib.loads)
    except tomllib.TOMLDecodeError as error:
        text, hint = file.text(), ""
        if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
            hint = '; it has curly quotes, and TOML needs straight ones (")'
        elif "\\" in text:
            hint = "; write paths with forward slashes, or in 'single quotes'"
        raise InputError(f"{file.name} is not valid TOML: {error}{hint}") from None


def validate(content: Mapping[str, Any]) -> StudyFile:
    """The study's keys, each of the right kind."""
    try:
        return StudyFile.model_validate(dict(content))
    except ValidationError as failure:
        # A misspelt key also counts as a missing one, and a value as wrong once for each of its
        # allowed kinds: report the most telling error for each place.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        messages: dict[str, str] = {}
        for error in errors:
            messages.setdefault(*_explain(error))
        lines = [f"{place}: {text}" if place else text for place, text in messages.items()]
        raise InputError("\n".join(lines)) from None


def _explain(error: ErrorDetails) -> tuple[str, str]:
    place, table, annotation = _follow(error["loc"])
    given = error["input"]
    match error["type"]:
        case "extra_forbidden":
            return place, unknown("key", error["loc"][-1], table.model_fields)
        case "missing":
            return place, "this key is required"
        case "literal_error":
            choices = [
                c
                for part in _parts(annotation)
                if get_origin(part) is Literal
                for c in get_args(part)
            ]
            return place, unknown("value", given, choices)
        case "value_error":
            return place, str(error["ctx"]["error"])
        case "less_than_equal":
            return place, f"{given:,} is over the limit of {error['ctx']['le']:,}"
        case kind if kind in _KINDS:
            return place, f"must be {_KINDS[kind]}, not {given!r}"
    return place, f"{error['msg'].replace('Input should', 'must').lower()}, not {given!r}"


def _follow(location: tuple[int | str, ...]) -> tuple[str, type[BaseModel], Any]:
    """A location as the user wrote it, the last table on the way, and the value's type."""
    table: type[BaseModel] = StudyFile
    annotation: Any = StudyFile
    place = ""
    for key in location:
        parts = _parts(annotation)
        tables = [p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)]
        if tables:
            table = tables[0]
            annotation = (
                table.model_fields[str(key)].annotation if key in table.model_fields else None
            )
        elif len(parts) == 1 and get_origin(parts[0]) in (dict, list):
            annotation = get_args(parts[0])[-1]
        else:
            break  # what follows only names the members of a union
        place += f"[{key}]" if isinstance(key, int) else f".{key}"
    return place.lstrip("."), table, annotation


def _parts(annotation: Any) -> list[Any]:
    """The members of a union, without None."""
    if get_origin(annotation) in (None, dict, list, Literal):
        return [annotation]
    return [part for part in get_args(annotation) if part is not type(None)]
