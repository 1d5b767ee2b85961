"""Reading what Dynare's `estimation` leaves on disk: the mode, and the posterior chains."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from solvers.dynare.parsing import ParsedModel
from solvers.dynare.priors import Prior
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed

_DEFAULT_DROP = 0.5  # Dynare's mh_drop
_SLACK = 1e-6  # by which an optimiser may overstep a bound


@dataclass(frozen=True)
class Mode:
    """The estimates, in the order of an `Estimation`, and the Hessian of minus the log density."""

    values: Array
    hessian: Array | None


class Estimation:
    """A file's estimated parameters, in the order of Dynare's vectors.

    That is: the s.d.s of shocks, those of measurement errors, the correlations of each, and then
    the other parameters. Within each kind, it is the order of `estimated_params`.
    """

    def __init__(self, parsed: ParsedModel) -> None:
        priors = parsed.baseline.priors
        self.priors: Mapping[str, Prior] = dict(sorted(priors.items(), key=lambda p: p[1].kind))
        self.names = list(self.priors)
        self.low, self.high = np.reshape([p.bounds for p in self.priors.values()], (-1, 2)).T
        later = (s.options for s in parsed.mod_file.later if s.word == "estimation")
        self._options = parsed.options if parsed.word == "estimation" else next(later, {})
        self._stem = PurePosixPath(parsed.mod_file.name).stem
        self._folder = self._options.get("dirname", self._stem).strip("'\"")

    @property
    def drop(self) -> float:
        """The share of each chain that the file discards as burn-in."""
        try:
            return float(self._options.get("mh_drop", _DEFAULT_DROP))
        except ValueError:
            raise InputError("the file's mh_drop is not a number; give design.drop") from None

    def mode_files(self) -> list[str]:
        """List where the mode may lie, from the file's folder, the likeliest place first."""
        own = [f"{self._folder}/Output/{self._stem}_mode.mat", f"{self._stem}_mode.mat"]
        if not (stated := self._options.get("mode_file", "").strip("'\"")):
            return own
        stated = stated.replace("\\", "/").removesuffix(".mat") + ".mat"
        is_only_a_start = self._options.get("mode_compute") != "0"
        return [*own, stated] if is_only_a_start else [stated, *own]

    def first_chain_file(self) -> str:
        """Return where Dynare would have begun to save its chains, from the file's folder."""
        return f"{self._folder}/metropolis/{self._stem}_mh1_blck1.mat"

    def read_mode(self, name: str, content: bytes) -> Mode:
        """Read a mode file. Its entries are matched by name or, if it has no names, by position."""
        variables = _load(name, content)
        values = _matrix(name, variables, "xparam1", "mode file").ravel()
        order = self._order(name, len(values), variables.get("parameter_names"))
        self._check(name, values[None, order])
        hessian = np.asarray(variables.get("hh"))
        if hessian.size != len(values) ** 2 or hessian.dtype.kind != "f":
            return Mode(values[order], None)
        return Mode(values[order], hessian.reshape(len(values), -1)[np.ix_(order, order)])

    def read_chain(self, name: str, content: bytes, definition: bytes | None = None) -> Array:
        """Read one file of a chain, as [draw, parameter].

        `definition` is Dynare's prior/definition.mat, which alone records the columns' names.
        """
        draws = _matrix(name, _load(name, content), "x2", "chain")
        priors = _load("definition.mat", definition).get("bayestopt_") if definition else None
        has_names = priors is not None and "name" in (priors.dtype.names or ())
        labels = priors["name"].item() if priors is not None and has_names else None
        draws = draws[:, self._order(name, draws.shape[1], labels)]
        if len(draws) and not draws[-1].any():  # Dynare fills a matrix of zeros
            raise InputError(f"{name} ends in zeros, so Dynare's run was interrupted")
        self._check(name, draws)
        return draws

    def _order(self, name: str, count: int, labels: Any) -> list[int]:
        """Return the position in a file of each estimated parameter."""
        if not self.names:
            raise InputError(f"the model has no estimated_params, so {name} cannot be read")
        if labels is None:
            if count != len(self.names):
                raise InputError(
                    f"{name} has {count} parameters without names, but estimated_params has "
                    f"{len(self.names)}; it is from another version of the model"
                )
            return list(range(count))
        known = [_key(text) for text in _texts(labels)][:count]
        wanted = {key: _key(prior.label) for key, prior in self.priors.items()}
        if missing := [key for key, label in wanted.items() if label not in known]:
            raise InputError(f"{name} lacks {listed(missing, 5)}, which estimated_params has")
        return [known.index(label) for label in wanted.values()]

    def _check(self, name: str, rows: Array) -> None:
        """Refuse values that the priors rule out, as those of other parameters often are."""
        inside = np.isfinite(rows) & (rows >= self.low - _SLACK) & (rows <= self.high + _SLACK)
        if not inside.all():
            i, k = np.argwhere(~inside)[0]
            raise InputError(
                f"{name} gives {self.names[k]} = {rows[i, k]:g}, outside its bounds of "
                f"{self.low[k]:g} and {self.high[k]:g}; has estimated_params changed since?"
            )


def _load(name: str, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import

    try:
        return loadmat(io.BytesIO(content))
    except Exception:  # SciPy raises a dozen kinds for a damaged file
        raise InputError(
            f"{name} is damaged, or is not a MATLAB file of version 7 or earlier; load it there "
            "and save it with -v7"
        ) from None


def _matrix(name: str, variables: Mapping[str, Any], key: str, kind: str) -> Array:
    value = variables.get(key)
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim == 2):
        raise InputError(f"{name} is no {kind} of Dynare's, since it has no matrix {key}")
    return value.astype(float)


def _texts(cells: Any) -> Iterator[str]:
    """Yield the strings of a cell array, or the rows of a character matrix."""
    for cell in np.ravel(cells):
        yield "".join(map(str, np.ravel(cell)))


def _key(label: str) -> Sequence[str]:
    """Reduce a parameter's name in Dynare, such as "corr u, e", to the names that it mentions."""
    return sorted(re.findall(r"\w+", re.sub(r"^\s*(corr|stderr)\s", "", label)))
