"""How many draws a batch has.

That follows from the study alone, and from no timing, so that a store can be remade exactly.
"""

import math

from montecarlo.draws.batch import Job
from sweeps.draws import Draws

_MAX_FILES = 45_000  # of a store; clusters ration them
_USUAL_BYTES, _MAX_BYTES = 64_000_000, 1_500_000_000  # of a batch; more only to save files

# Rough costs, in seconds.
_A_DRAW = 0.01  # of a large model
_A_CALL = 0.05  # that solves `Job.group_size` draws of a small one
_A_TASK, _A_FILE = 0.005, 0.00015

_SOLVING_OVER_HANDLING = 20
_MANY_TOGETHER, _MANY_ARRAYS, _BLOCK = 64, 100, 4096
_MIN_BATCHES = 16  # since draws may be far slower than they look


def batch_size(job: Job, draws: Draws) -> int:
    """Long enough to outweigh its task and its files, short enough to share out and to lose."""
    files = len(job.layout.fields) + len(draws.columns) + len(draws.labels) + 2  # for each batch
    batches = max(_MIN_BATCHES, _MAX_FILES // files - 5)  # metadata, folders and the baseline
    for_files = math.ceil(draws.count / batches)
    each = job.layout.bytes_per_draw
    most = max(_USUAL_BYTES // each, min(for_files, _MAX_BYTES // each))
    wanted = job.study.spec.run.batch_size
    if wanted is None:
        wanted = max(_by_cost(job, draws.count, files), for_files)
        if wanted > job.group_size:
            wanted = job.group_size * math.ceil(wanted / job.group_size)
    return max(1, min(wanted, draws.count, most))


def is_quick(job: Job) -> bool:
    """Whether draws are small and plain enough to take well under a hundredth of a second."""
    return job.group_size >= _MANY_TOGETHER and _effort(job) == 1


def _by_cost(job: Job, count: int, files: int) -> int:
    balanced = int(2 ** round(math.log2(max(1.0, math.sqrt(count / _effort(job))))))
    each = _A_CALL / job.group_size if is_quick(job) else _A_DRAW * _effort(job)
    worthwhile = round(_SOLVING_OVER_HANDLING * (_A_TASK + _A_FILE * files) / each)
    if files > _MANY_ARRAYS and _effort(job) == 1:  # let their files fill a block of the disk
        worthwhile = max(worthwhile, _BLOCK * files // job.layout.bytes_per_draw)
    shared = max(count // _MIN_BATCHES, job.group_size // 4 if is_quick(job) else 1)
    return max(balanced, min(worthwhile, shared))


def _effort(job: Job) -> int:
    """What a draw costs, over one with moments alone."""
    spec = job.study.spec
    effort = (1 + 3 * len(job.layout.axes.get("scenario", ()))) * (16 if spec.simulation else 1)
    if spec.refit and job.group_size < _MANY_TOGETHER:  # quick draws need company all the more
        effort *= 4 * (1 + len(spec.refit.parameters))
    return effort * (1000 if spec.solver.method == "global" else 1)
