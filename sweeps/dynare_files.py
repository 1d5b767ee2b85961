"""A Dynare file, and the files that it includes or loads, kept so that they travel to workers."""

import posixpath
import uuid
from pathlib import Path

from sweeps.files import InputFile

SUFFIXES = (".mod", ".dyn")


class DynareFiles:
    """Reads files on demand. `inputs` has those read so far, by their paths from the study."""

    def __init__(self, model: InputFile, folder: Path) -> None:
        self._model_folder, self.name = posixpath.split(model.name.replace("\\", "/"))
        self._folder = folder
        self._token = uuid.uuid4()  # so that a copy on a worker equals the original
        self._cache: dict[str, InputFile | None] = {self.name: model}
        self.inputs = {model.name: model}

    def read(self, name: str) -> bytes | None:
        """Return the contents of a file beside the model, or None if there is none."""
        if name not in self._cache:
            path = posixpath.join(self._model_folder, name)
            self._cache[name] = file = self._from_disk(path)
            if file:
                self.inputs[path] = file
        file = self._cache[name]
        return file.content if file else None

    def _from_disk(self, path: str) -> InputFile | None:
        try:
            place = self._folder / Path(path).expanduser()
            if not place.exists() and place.parent.is_dir():  # the author's disk may ignore case
                name = place.name.lower()
                matches = [other for other in place.parent.iterdir() if other.name.lower() == name]
                if len(matches) == 1 and place.suffix != ".m":
                    place = matches[0]
            return InputFile(path, InputFile.read(place).content) if place.is_file() else None
        except (OSError, RuntimeError):
            return None

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DynareFiles) and other._token == self._token
