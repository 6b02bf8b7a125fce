"""What a job asks of a cluster's scheduler. A retry doubles it, so these need only be near."""

import functools
import math

from nlmm.study.planning.models import StudyModel
from nlmm.study.records import Resources

_PROCESS_MB = 600  # Python with its libraries, and numba while it compiles
_BYTES_A_NUMBER = 8
_SOLVER_VECTORS = 250  # of n numbers: the model and Newton's work
_BASIS_VECTORS = 450
_HELD_ENTRIES = 2**26  # of a trajectory: longer ones are read in blocks
_SVD_COPIES = 3
_START_MINUTES = 3
_ENTRIES_A_MINUTE = 1e7  # states times steps, on a slow node
_SHORT_ENTRIES = 5_000_000  # up to which a job is worth sharing a submission


@functools.cache
def resources(model: StudyModel, stage: str, n_runs: int, uses_snapshots: bool) -> Resources:
    """`n_runs` counts the runs that the job goes through. They lengthen it, and add no memory."""
    n = model.fom.n_states
    steps = model.grid.t_end / model.grid.dt
    numbers = n * (_SOLVER_VECTORS if stage in ("fom", "response") else _BASIS_VECTORS)
    numbers += 2 * min(n * steps, _HELD_ENTRIES)
    if uses_snapshots:
        numbers += 2 * _SVD_COPIES * min(n, steps) * steps
    entries = n * steps * max(n_runs, 1)
    return Resources(
        mem_mb=_PROCESS_MB + math.ceil(_BYTES_A_NUMBER * numbers / 1e6),
        runtime=_START_MINUTES + math.ceil(entries / _ENTRIES_A_MINUTE),
        is_short=entries <= _SHORT_ENTRIES,
    )
