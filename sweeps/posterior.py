"""A study's use of a Dynare estimation: the mode as its baseline, the posterior as its draws."""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_triangular

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed
from solvers.interface.parameters import Parametrised
from sweeps.files import InputFile

if TYPE_CHECKING:
    from solvers.dynare.estimation import Estimation, Mode

_CHAIN_FILE = re.compile(r"(?P<model>.+)_mh(?P<part>\d+)_blck(?P<chain>\d+)\.mat")
_MIN_INSIDE = 0.01  # of the normal approximation, within the priors' bounds
_ROUND = 10_000  # draws from it at a time
_STICKY = 0.5  # an autocorrelation of the kept draws that is worth a remark


def estimation_of(model: type[Parametrised]) -> "Estimation":
    """Return what a Dynare file says of its estimation."""
    from solvers.dynare.estimation import Estimation  # slow to import
    from solvers.dynare.model import DynareModel

    if not issubclass(model, DynareModel):
        raise InputError('this is for Dynare files; other draws need method = "table"')
    return Estimation(model.source.parse())


def mode_values(model: type[Parametrised], file: InputFile) -> dict[str, float]:
    """Return the model's parameters at the mode."""
    estimation = estimation_of(model)
    values = estimation.read_mode(file.name, file.content).values
    return {k: x.item() for k, x in by_parameter(model, estimation, values).items()}


def by_parameter(
    model: type[Parametrised],
    estimation: "Estimation",
    values: Array,
    ignored: Collection[str] = (),
) -> dict[str, Array]:
    """Name the last axis of `values`, without measurement errors and what the steady state sets."""
    return {
        name: column
        for name, column in zip(estimation.names, values.T, strict=True)
        if name in model.parameters
        and name not in model.parameters[name].sources
        and not any(fnmatchcase(name, pattern) for pattern in ignored)
    }


def normal_draws(
    estimation: "Estimation", mode: "Mode", count: int, seed: int
) -> tuple[Array, list[str]]:
    """Draw from the normal approximation at the mode, cut off at the priors' bounds."""
    if mode.hessian is None or not np.isfinite(mode.hessian).all():
        raise InputError("the mode file has no Hessian, hh, so it gives no approximation")
    try:
        factor = np.linalg.cholesky((mode.hessian + mode.hessian.T) / 2)
    except np.linalg.LinAlgError:
        raise InputError(
            "the Hessian in the mode file is not positive definite, so it gives no approximation; "
            'use method = "chains", or find the mode again'
        ) from None
    random = np.random.default_rng(seed)
    kept: list[Array] = []
    while sum(map(len, kept)) < count:
        normal = random.standard_normal((_ROUND, len(factor)))
        draws = mode.values + solve_triangular(factor.T, normal.T).T
        outside = (draws <= estimation.low) | (draws >= estimation.high)
        kept.append(draws[~outside.any(axis=1)])
        inside = sum(map(len, kept)) / (_ROUND * len(kept))
        worst = estimation.names[outside.sum(axis=0).argmax()]
        if inside < _MIN_INSIDE:
            raise InputError(
                f"the normal approximation lies almost wholly beyond the priors' bounds, above all "
                f'that of {worst}; use method = "chains"'
            )
    remark = "the draws are from a normal approximation at the mode, not from the posterior itself"
    if inside < 0.995:
        remark += (
            f"; the {1 - inside:.0%} of it beyond the priors' bounds, above all that of {worst}, "
            "is left out"
        )
    return np.concatenate(kept)[:count], [remark]


class Chains:
    """The files of Dynare's Metropolis chains, in a folder."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name = name
        self._place = folder / Path(name).expanduser()
        matches = (_CHAIN_FILE.fullmatch(path.name) for path in self._place.glob("*.mat"))
        found = sorted(filter(None, matches), key=lambda m: (int(m["chain"]), int(m["part"])))
        if not found:
            raise InputError(
                f"{self._place} is no folder with files such as NAME_mh1_blck1.mat; Dynare saves "
                "its chains in NAME/metropolis"
            )
        if len(models := sorted({match["model"] for match in found})) > 1:
            raise InputError(f"{name} has the chains of several models: {listed(models, 5)}")
        self._chains: dict[int, list[str]] = {}
        for match in found:
            files = self._chains.setdefault(int(match["chain"]), [])
            files.append(match[0])
            if int(match["part"]) != len(files):
                raise InputError(
                    f"{name} lacks {models[0]}_mh{len(files)}_blck{match['chain']}.mat"
                )

    def _read(self, file: str) -> bytes:
        return InputFile.read(file, self._place).content

    def manifest(self) -> InputFile:
        """List the files with their digests, as `sha256sum` does, so that a store can know them."""
        files = sorted(file for files in self._chains.values() for file in files)
        lines = (f"{hashlib.sha256(self._read(file)).hexdigest()}  {file}\n" for file in files)
        return InputFile(self.name, "".join(lines).encode())

    def _after_burn_in(self, estimation: "Estimation", drop: float) -> Iterator[Array]:
        path = self._place.parent / "prior" / "definition.mat"
        definition = InputFile.read(path).content if path.is_file() else None
        for files in self._chains.values():
            parts = [estimation.read_chain(file, self._read(file), definition) for file in files]
            chain = np.concatenate(parts)
            yield chain[int(drop * len(chain)) :]

    def draws(self, estimation: "Estimation", count: int, drop: float) -> tuple[Array, list[str]]:
        """Return up to `count` evenly spaced draws, after the share `drop` of each chain."""
        pooled = np.concatenate(list(self._after_burn_in(estimation, drop)))
        if not len(pooled):
            raise InputError(f"{self.name} holds no draws")
        count = min(count, len(pooled))
        draws = pooled[np.arange(count) * len(pooled) // count]
        some = f"{count:,} of " if count < len(pooled) else ""
        remark = (
            f"the draws are {some}the {len(pooled):,} that are left in "
            f"{counted(len(self._chains), 'chain')} after a burn-in of {drop:.0%}"
        )
        correlations = _autocorrelations(dict(zip(estimation.names, draws.T, strict=True)))
        worst = max(correlations, key=correlations.__getitem__, default=None)
        if worst and correlations[worst] > _STICKY:
            remark += (
                f"; they are autocorrelated, by up to {correlations[worst]:.2f} in {worst}, so "
                "they tell less than as many independent draws"
            )
        return draws, [remark]


def _autocorrelations(columns: Mapping[str, Array]) -> dict[str, float]:
    centred = {name: x - x.mean() for name, x in columns.items() if np.ptp(x)}
    return {name: float(x[1:] @ x[:-1] / (x @ x)) for name, x in centred.items()}
