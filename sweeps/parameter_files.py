"""Reading the file that a parameter names: JSON, or a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from solvers.interface.errors import InputError, listed, unknown
from solvers.interface.parameters import FileParameter
from solvers.interface.tables import Labels, Table, TableParameter
from sweeps.files import InputFile


class InputTable(InputFile):
    """An input file that holds a table."""

    def first_column(self) -> str:
        """The heading of the first column."""
        from sweeps.tables.table import RawTable

        return next(iter(RawTable.read(self)))

    def table(self, labels: Sequence[str], numbers: Sequence[str]) -> Table:
        """The columns `labels`, which it must have, and those among `numbers` that it has."""
        from sweeps.tables.layout import name_key  # Arrow is slow to import
        from sweeps.tables.table import RawTable

        table = RawTable.read(self, header_hints=[*labels, *numbers])
        headers = {name_key(header): header for header in table}
        texts = {}
        for name in labels:
            if name_key(name) not in headers:
                raise InputError(f"{self.name} needs the column {name}; it has {listed(table, 12)}")
            cells = table[headers[name_key(name)]].compact()
            given = cells.texts.to_pylist()
            firsts = np.sort(np.unique(cells.codes, return_index=True)[1])
            distinct = dict.fromkeys(given[code] for code in cells.codes[firsts])
            place = {text: k for k, text in enumerate(distinct)}
            codes = np.array([place[text] for text in given], dtype=int)[cells.codes]
            texts[name] = Labels([*distinct], codes)
        found = [name for name in numbers if name_key(name) in headers]
        values = {name: table.numbers(headers[name_key(name)]) for name in found}
        return Table(self.name, table.lines, texts, values)


def read_table(name: str | Path, folder: Path | None = None) -> InputTable:
    """Read a table's file into memory."""
    file = InputFile.read(name, folder)
    return InputTable(file.name, file.content)


def read_parameter_file(
    parameter: FileParameter[Any], name: str | Path, folder: Path | None = None
) -> InputFile:
    """Read the file that a parameter's value names: a shipped one, or a path."""
    if isinstance(parameter, TableParameter):
        return read_table(name, folder)
    shipped = parameter.shipped
    if name in shipped:
        return InputFile(str(name), shipped[str(name)].read_bytes())
    if shipped and not Path(name).suffix and not ((folder or Path()) / name).exists():
        raise InputError(f"{unknown(parameter.name, name, shipped)} (or name a JSON file)")
    return InputFile.read(name, folder)
