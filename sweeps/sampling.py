"""Samples of the unit cube. SALib lays them out; the factors turn them into values."""

import warnings
from collections.abc import Sequence

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.schema.study_file import Design

FAST_HARMONICS = 4


def block_size(design: Design, groups: int) -> int:
    """How many consecutive draws are analysed together."""
    if design.method == "sobol":
        return (2 * groups if design.second_order else groups) + 2
    return groups + 1 if design.method == "morris" else 1


def sample_size(design: Design, groups: Sequence[str]) -> int:
    """The number of draws; `groups` names each factor's group."""
    per_n = len(groups) if design.method == "fast" else block_size(design, len(set(groups)))
    return (design.n or 0) * per_n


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
    """[draw, factor]. For sobol, morris and random, a larger n begins with a smaller n's draws."""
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
            from SALib.sample import sobol

            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")  # the plan notes it
                return sobol.sample(problem, n, calc_second_order=design.second_order, seed=seed)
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
