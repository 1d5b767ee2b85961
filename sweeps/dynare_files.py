"""A Dynare file, and the files that it includes or loads, kept so that they travel to workers."""

import posixpath
import uuid
from pathlib import Path

from sweeps.files import InputFile

SUFFIXES = (".mod", ".dyn")


class DynareFiles:
    """`found` has each file that has been read, by its name relative to the study."""

    def __init__(self, model: InputFile, folder: Path) -> None:
        self._home, self.name = posixpath.split(model.name.replace("\\", "/"))
        self._folder, self._token = folder, uuid.uuid4()
        self._read: dict[str, InputFile | None] = {self.name: model}
        self.found = {model.name: model}

    def read(self, name: str) -> bytes | None:
        """A file beside the model, or None."""
        if name not in self._read:
            path = posixpath.join(self._home, name)
            self._read[name] = file = self._from_disk(path)
            self.found |= {path: file} if file else {}
        return file.content if (file := self._read[name]) else None

    def _from_disk(self, path: str) -> InputFile | None:
        try:
            place = self._folder / Path(path).expanduser()
            if not place.exists() and place.parent.is_dir():  # the author's disk may ignore case
                alike = [p for p in place.parent.iterdir() if p.name.lower() == place.name.lower()]
                place = alike[0] if len(alike) == 1 and place.suffix != ".m" else place
            return InputFile(path, InputFile.read(place).content) if place.is_file() else None
        except (OSError, RuntimeError):
            return None

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DynareFiles) and other._token == self._token
