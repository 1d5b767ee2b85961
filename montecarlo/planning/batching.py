"""How many draws a batch has.

That follows from the study alone, and from no timing, so that a store can be remade exactly.
"""

import math

from montecarlo.draws.batch import Job
from sweeps.draws import Draws

_MOST_FILES = 45_000  # of a store; clusters ration them
_USUAL_BYTES, _MOST_BYTES = 64_000_000, 1_500_000_000  # of a batch; more only to save files

# Rough costs, in seconds.
_A_DRAW = 0.01  # solved alone
_A_CALL = 0.05  # that solves `Job.together` draws
_A_TASK, _A_FILE = 0.005, 0.00015

_SOLVING_OVER_HANDLING = 20
_FEWEST_BATCHES = 16  # of draws that are solved alone, which may be far slower than they look


def batch_size(job: Job, draws: Draws) -> int:
    """Long enough to outweigh its task and its files, short enough to share out and to lose."""
    files = len(job.layout.fields) + len(draws.columns) + len(draws.labels) + 2  # for each batch
    batches = max(_FEWEST_BATCHES, _MOST_FILES // files - 5)  # metadata, folders and the baseline
    for_files = math.ceil(draws.count / batches)
    each = job.layout.bytes_per_draw
    most = max(_USUAL_BYTES // each, min(for_files, _MOST_BYTES // each))
    wanted = job.study.spec.run.batch_size
    if wanted is None:
        wanted = max(_by_cost(job, draws.count, files), for_files)
        wanted = job.together * math.ceil(wanted / job.together)
    return max(1, min(wanted, draws.count, most))


def _by_cost(job: Job, count: int, files: int) -> int:
    spec = job.study.spec
    effort = (1 + 3 * len(job.layout.axes.get("scenario", ()))) * (16 if spec.simulation else 1)
    effort *= 1000 if spec.solver.method == "global" else 1
    balanced = int(2 ** round(math.log2(max(1.0, math.sqrt(count / effort)))))
    seconds = _SOLVING_OVER_HANDLING * (_A_TASK + _A_FILE * files)
    if job.together > 1:
        return max(balanced, job.together * math.ceil(seconds / _A_CALL))
    return max(balanced, min(round(seconds / (effort * _A_DRAW)), count // _FEWEST_BATCHES))
