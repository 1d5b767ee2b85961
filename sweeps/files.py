"""Users' input files, held in memory so that they can travel to workers."""

import codecs
import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from solvers.interface.errors import InputError, unknown
from solvers.interface.parameters import FileParameter

MOST_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class InputFile:
    """A file's bytes and the name by which the user knows it."""

    name: str
    content: bytes

    @classmethod
    def read(cls, path: str | Path, folder: Path | None = None) -> "InputFile":
        """Read `path`, which may be relative to `folder`."""
        place = (folder or Path()) / Path(path).expanduser()
        try:
            if (size := place.stat().st_size) > MOST_BYTES:
                raise InputError(
                    f"{place} has {size / 1e6:,.0f} MB; the limit is {MOST_BYTES / 1e6:,.0f} MB"
                )
            return cls(str(path), place.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}") from None

    @classmethod
    def of(cls, file: "FileLike") -> "InputFile":
        """A file that has been read already, or the one at a path."""
        return file if isinstance(file, InputFile) else cls.read(file)

    def __repr__(self) -> str:
        return f"InputFile({self.name!r})"

    @property
    def digest(self) -> str:
        """SHA-256 of the bytes."""
        return hashlib.sha256(self.content).hexdigest()

    def text(self) -> str:
        """The text, in whichever encoding Notepad or Excel chose, with plain line ends."""
        return self._decoded()[0]

    def _decoded(self) -> tuple[str, str]:
        for encoding in self._encodings():
            try:
                text = self.content.decode(encoding)
            except UnicodeError:
                continue
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n"), encoding
        raise InputError(f"{self.name} is not text in a known encoding; save it as UTF-8")

    def exact_text(self) -> str:
        """The same, for files whose every word is used: a doubtful code page is refused.

        Western text seldom has three accented letters in a row; other scripts, misread, do.
        """
        text, encoding = self._decoded()
        if encoding == "cp1252" and re.search(
            rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", self.content
        ):
            raise InputError(f"{self.name} is in a code page that cannot be told; save it as UTF-8")
        return text

    def json(self) -> dict[str, Any]:
        """The JSON object that the file holds."""
        try:
            data = json.loads(self.exact_text())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{self.name}, line {error.lineno}: not valid JSON ({error.msg})"
            ) from None
        if not isinstance(data, dict):
            raise InputError(f"{self.name} must hold one JSON object, in braces")
        return data

    def _encodings(self) -> tuple[str, ...]:
        for mark, encoding in _MARKS:
            if self.content.startswith(mark):
                return (encoding,)
        start = self.content[:64]
        if start.count(0) > len(start) // 4:  # UTF-16 without a mark
            return ("utf-16-be",) if start[0] == 0 else ("utf-16-le",)
        return ("utf-8-sig", "cp1252")


FileLike = InputFile | str | Path


def read_for(
    parameter: FileParameter[Any], name: str | Path, folder: Path | None = None
) -> InputFile:
    """The file that a parameter's value names: a shipped one, or a path."""
    shipped = parameter.shipped
    if name in shipped:
        return InputFile(str(name), shipped[str(name)].read_bytes())
    if shipped and not Path(name).suffix and not ((folder or Path()) / name).exists():
        raise InputError(f"{unknown(parameter.name, name, shipped)} (or name a JSON file)")
    return InputFile.read(name, folder)
