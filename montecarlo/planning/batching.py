"""Choosing the batch size, from the study and not from timings, so that stores are reproducible."""

import math

from montecarlo.draws.batch import Job
from montecarlo.draws.methods import solution_method
from sweeps.draws import Draws

_MAX_FILES = 45_000  # of a store; clusters ration them
_TARGET_BYTES = 64_000_000  # of a batch
_MAX_BYTES = 1_500_000_000  # where that saves files

# Rough costs, in seconds.
_SECONDS_PER_DRAW = 0.01  # of a large model
_SECONDS_PER_GROUP = 0.05  # of a small model
_SECONDS_PER_TASK = 0.005
_SECONDS_PER_FILE = 0.00015

_MIN_WORK_TO_OVERHEAD = 20
_LARGE_GROUP = 64
_MANY_ARRAYS = 100
_DISK_BLOCK = 4096
_MIN_BATCHES = 16  # since draws may be far slower than they look


def batch_size(job: Job, draws: Draws) -> int:
    """A batch long enough to outweigh its overhead, and short enough to share out and to redo."""
    design = draws.template
    files = len(job.layout.fields) + len(design.columns) + len(design.labels) + 2  # for each batch
    batches = max(_MIN_BATCHES, _MAX_FILES // files - 5)  # metadata, folders and the baseline
    for_files = math.ceil(draws.count / batches)
    bytes_per_draw = job.layout.bytes_per_draw
    limit = max(_TARGET_BYTES // bytes_per_draw, min(for_files, _MAX_BYTES // bytes_per_draw))
    size = job.study.spec.run.batch_size
    if size is None:
        size = max(_by_cost(job, draws.count, files), for_files)
        if size > job.group_size:
            size = job.group_size * math.ceil(size / job.group_size)
    return max(1, min(size, draws.count, limit))


def is_quick(job: Job) -> bool:
    """Whether draws are small and plain enough to take well under a hundredth of a second."""
    return job.group_size >= _LARGE_GROUP and _relative_cost(job) == 1


def _by_cost(job: Job, count: int, files: int) -> int:
    cost = _relative_cost(job)
    balanced = int(2 ** round(math.log2(max(1.0, math.sqrt(count / cost)))))
    per_draw = _SECONDS_PER_GROUP / job.group_size if _is_grouped(job) else _SECONDS_PER_DRAW * cost
    overhead = _SECONDS_PER_TASK + _SECONDS_PER_FILE * files
    worthwhile = round(_MIN_WORK_TO_OVERHEAD * overhead / per_draw)
    if files > _MANY_ARRAYS and cost == 1:  # let their files fill a block of the disk
        worthwhile = max(worthwhile, _DISK_BLOCK * files // job.layout.bytes_per_draw)
    shared = max(count // _MIN_BATCHES, job.group_size // 4 if _is_grouped(job) else 1)
    return max(balanced, min(worthwhile, shared))


def _is_grouped(job: Job) -> bool:
    """Whether a few draws take about as long as a whole group, as a small model's paths do too."""
    return job.group_size >= _LARGE_GROUP and _cost_without_paths(job) == 1


def _relative_cost(job: Job) -> int:
    """A draw's cost, where one with first-order moments alone costs one."""
    return (1 + 3 * len(job.layout.axes.get("scenario", ()))) * _cost_without_paths(job)


def _cost_without_paths(job: Job) -> int:
    spec = job.study.spec
    cost = 16 if spec.simulation else 1
    if spec.refit and job.group_size < _LARGE_GROUP:  # a large group spreads this cost
        cost *= 4 * (1 + len(spec.refit.parameters))
    return cost * solution_method(spec).relative_cost
