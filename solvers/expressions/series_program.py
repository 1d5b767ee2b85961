"""A graph compiled for time series: each operation takes one NumPy call for many periods and draws.

A `Program` gathers the arguments of many operations to save calls. Here the rows are long enough
for a call to be cheap, so nothing is gathered, and rows are reused so that they stay in the cache.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from solvers.expressions.graph import OPERATIONS, Node
from solvers.expressions.program import Program, number_values
from solvers.interface.arrays import Array

_COLUMNS = 4096  # draws x periods at once


class SeriesProgram:
    """Evaluates the nodes `outputs` in every period.

    `dated` maps a symbol to a series and a shift: in period t it reads column t + shift of that
    series, where the shift is 0, 1 or 2. The symbols in `parameters` are the same in every period,
    and whatever depends on them alone is computed once, by `coefficients`.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        dated: Mapping[Hashable, tuple[int, int]],
        parameters: Sequence[Hashable],
    ) -> None:
        keys, _, numbers = number_values(outputs, [*dated, *parameters])
        results = [numbers[node] for node in outputs]
        sources = [() if key[0] in ("symbol", "constant") else key[1:] for key in keys]
        varies = [k < len(dated) for k in range(len(keys))]
        for k, arguments in enumerate(sources):
            varies[k] = varies[k] or any(varies[a] for a in arguments)
        computed = [k for k in range(len(dated), len(keys)) if varies[k]]
        last_use = {a: k for k in computed for a in sources[k]} | dict.fromkeys(results, len(keys))
        series = [k for k in last_use if k < len(dated)]
        constants = [k for k in last_use if keys[k][0] == "constant"]
        fixed = [k for k in last_use if not varies[k] and keys[k][0] != "constant"]

        nodes = {number: node for node, number in numbers.items()}
        self.coefficients = Program([nodes[k] for k in fixed], parameters)
        self._series = [dated[keys[k][1]] for k in series]
        self._constants = [np.array(nodes[k].value) for k in constants]
        self._outputs = len(outputs)

        # The slots hold the series, constants, coefficients, outputs and scratch rows, in turn.
        slots = {k: slot for slot, k in enumerate([*series, *constants, *fixed])}
        first_output = len(slots)
        output_slots = {k: first_output + i for i, k in enumerate(results)}
        self._scratch = 0
        free: list[int] = []
        self._steps: list[tuple[Callable[..., Any], tuple[int, ...], int]] = []
        for k in computed:
            arguments = tuple(slots[a] for a in sources[k])
            free += {slots[a] for a in sources[k] if last_use[a] == k and slots[a] >= first_output}
            if not (free or k in output_slots):
                free.append(first_output + len(outputs) + self._scratch)
                self._scratch += 1
            slots[k] = output_slots[k] if k in output_slots else free.pop()
            self._steps.append((OPERATIONS[keys[k][0]], arguments, slots[k]))
        for slot, k in enumerate(results, first_output):
            if slots[k] != slot:
                self._steps.append((np.positive, (slots[k],), slot))

    @np.errstate(all="ignore")
    def __call__(self, blocks: Sequence[Array], coefficients: Array, out: Array) -> Array:
        """Fill `out` [draw, output, period], given the `coefficients` [draw, coefficient].

        `blocks` hold the series [draw, series, column], with up to two more columns than there are
        periods. A block with one column holds its value throughout.
        """
        count, _, periods = out.shape
        width = periods + 2
        size = -(-count // -(-count * width // max(_COLUMNS, width)))
        # The draws lie end to end. The two results that straddle a pair of them are thrown away.
        series = np.ones((sum(block.shape[1] for block in blocks), size + 1, width))
        fixed = coefficients.shape[1]
        # The spare draw also parts the rows: NumPy may round otherwise if arrays touch.
        rows = np.empty((fixed + self._outputs + self._scratch, size + 1, width))
        for first in range(0, count, size):
            part = slice(first, first + size)
            used = min(size, count - first)
            start = 0
            for block in blocks:
                columns = width if block.shape[2] == 1 else block.shape[2]
                series[start : start + block.shape[1], :used, :columns] = block[part].swapaxes(0, 1)
                start += block.shape[1]
            rows[:fixed, :used] = coefficients[part].T[..., None]
            self._run(series.reshape(len(series), -1), rows.reshape(len(rows), -1), used * width)
            out[part] = rows[fixed : fixed + self._outputs, :used, :periods].swapaxes(0, 1)
        return out

    def _run(self, series: Array, rows: Array, length: int) -> None:
        slots = [series[row, shift : shift + length] for row, shift in self._series]
        slots += [*self._constants, *rows[:, :length]]
        for operation, arguments, target in self._steps:
            operation(*[slots[k] for k in arguments], out=slots[target])
