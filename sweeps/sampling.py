"""Samples of the unit cube. SALib lays them out; the factors turn them into values."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.schema.study_file import Design, StudyFile, Vary
from sweeps.seeds import derive_seed

FAST_HARMONICS = 4
ADAPTIVE_SCRAMBLES = 8

_UNEVEN = "The balance properties"
_FIRST_ROUND = 125


def block_size(design: Design, groups: int) -> int:
    """How many consecutive draws are analysed together."""
    if design.method == "sobol":
        return (2 * groups if design.second_order else groups) + 2
    return groups + 1 if design.method == "morris" else 1


def phases(design: Design) -> tuple[Design, Design | None]:
    """An adaptive design's draws are a plain sample, and then perhaps Saltelli's blocks."""
    plain = Design(method="random", n=design.n or min(_FIRST_ROUND, design.max_draws))
    if not design.blocks:
        return plain, None
    return plain, Design(method="sobol", n=design.blocks, scrambles=ADAPTIVE_SCRAMBLES)


def sample_size(design: Design, groups: Sequence[str]) -> int:
    """The number of draws; `groups` names each factor's group."""
    if design.method == "adaptive":
        return sum(sample_size(phase, groups) for phase in phases(design) if phase)
    per_n = len(groups) if design.method == "fast" else block_size(design, len(set(groups)))
    return (design.n or 0) * per_n


def draws_for_each_row(spec: StudyFile) -> int:
    """Of a table that is crossed with [vary]."""
    return (spec.design.n or 1) * math.prod(len(vary.values or [0]) for vary in spec.vary.values())


def check_sample(design: Design, groups: Sequence[str]) -> None:
    """Refuse what SALib would sample wrongly, or could not analyse."""
    method, n = design.method, design.n or 0
    if method in ("sobol", "morris", "fast") and len(set(groups)) < 2:
        raise InputError(f"{method} compares factors, so it needs two or more factors or groups")
    if method in ("sobol", "morris") and n < 2:
        raise InputError(f"{method} needs n of at least 2")
    # With fewer points, several factors share a frequency and cannot be told apart.
    fewest = 4 * FAST_HARMONICS**2 * max(1, len(groups) - 1) + 1
    if method == "fast" and n < fewest:
        raise InputError(f"fast needs n of at least {fewest} for {len(groups)} factors")


def unit_sample(design: Design, groups: Sequence[str], seed: int) -> Array:
    """[draw, factor]. But for latin and fast, a larger n begins with a smaller n's draws."""
    size, n = len(groups), design.n or 0
    problem = {
        "num_vars": size,
        "names": [f"x{i}" for i in range(size)],
        "bounds": [[0.0, 1.0]] * size,
    }
    if len(set(groups)) < size:
        problem["groups"] = list(groups)
    match design.method:  # SALib is slow to import, so only the sampler in use is
        case "sobol":
            return _saltelli(problem, design, seed)
        case "adaptive":
            from scipy.stats import qmc

            plain, blocks = phases(design)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _UNEVEN)
                first = qmc.Sobol(size, seed=derive_seed(seed, "plain")).random(plain.n)
            return np.vstack([first, _saltelli(problem, blocks, seed)]) if blocks else first
        case "morris":
            from SALib.sample import morris

            return morris.sample(problem, n, num_levels=design.levels, seed=seed)
        case "latin":
            from SALib.sample import latin

            return latin.sample(problem, n, seed=seed)
        case "fast":
            from SALib.sample import fast_sampler

            return fast_sampler.sample(problem, n, M=FAST_HARMONICS, seed=seed)
    return np.random.default_rng(seed).random((n, size))


def _saltelli(problem: dict[str, Any], design: Design, seed: int) -> Array:
    """Independent scrambles of the sequence take turns, block by block."""
    from SALib.sample import sobol

    n, count = design.n or 0, design.scrambles
    seeds = [seed, *(derive_seed(seed, "scramble", k) for k in range(1, count))]
    each, order = n // count, design.second_order
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _UNEVEN)  # the plan notes it
        samples = [sobol.sample(problem, each, calc_second_order=order, seed=k) for k in seeds]
    blocks = np.stack([sample.reshape(each, -1) for sample in samples], axis=1)
    return blocks.reshape(-1, problem["num_vars"])


def correlated(unit: Array, vary: Mapping[str, Vary]) -> Array:
    """The sample, with the correlations that `vary` states between the factors' normal scores."""
    names, R = [*vary], np.eye(len(vary))
    for i, (name, own) in enumerate(vary.items()):
        for other, value in own.correlation.items():
            if other not in vary or other == name:
                others = [k for k in names if k != name]
                raise InputError(f"vary.{name}.correlation: {unknown('factor', other, others)}")
            if R[i, j := names.index(other)] not in (0, value):
                raise InputError(f"vary: {name} and {other} are given two correlations")
            R[i, j] = R[j, i] = value
    if not (linked := np.flatnonzero(np.count_nonzero(R, axis=0) > 1)).size:
        return unit
    try:
        root = np.linalg.cholesky(R[np.ix_(linked, linked)])
    except np.linalg.LinAlgError:
        raise InputError("vary: no factors can have all these correlations at once") from None
    scores, unit = ndtri(np.clip(unit[:, linked], 1e-15, 1 - 1e-15)), unit.copy()
    unit[:, linked] = ndtr(np.vecdot(scores[:, None], root))
    return unit


def size_note(design: Design, groups: Sequence[str]) -> str | None:
    """Advice on an n at which Sobol's sequence is not balanced."""
    each = (design.n or 0) // design.scrambles
    if design.method != "sobol" or not each & (each - 1):
        return None
    sizes = [design.scrambles << (each.bit_length() - k) for k in (1, 0)]
    block = block_size(design, len(set(groups)))
    nearest = " or ".join(f"n = {n} ({n * block:,} draws)" for n in sizes)
    size = f"n = {design.n}" if design.scrambles == 1 else f"n / scrambles = {each}"
    return f"{size} is not a power of two, so the Sobol sample is less even; try {nearest}"
