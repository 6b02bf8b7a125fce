"""What a job asks of a cluster's scheduler. A retry doubles it, so these need only be near."""

import functools
import math

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.linalg.choice import solver_memory
from nlmm.models.model import Model
from nlmm.study.planning.models import StudyModel
from nlmm.study.records import Resources

_PROCESS_MB = 600  # Python with its libraries, and numba while it compiles
_BYTES_A_NUMBER = 8
_MODEL_VECTORS = 150  # of n numbers: the model and Newton's work
_BASIS_VECTORS = 350  # with a basis and its copies
_FACTORISATIONS = {"fom": 2, "rom": 2}  # held at once: a new one is made before the old one goes
_MORE_FACTORISATIONS = 4  # for the other stages, which keep several shifts or use complex ones
_SMALL = 2000  # states: even a dense factorisation is small beside the process
_HELD_ENTRIES = 2**26  # of a trajectory: longer ones are read in blocks
_SVD_COPIES = 3
_START_MINUTES = 3
_ENTRIES_A_MINUTE = 1e7  # states times steps, on a slow node
_RESPONSE_STEPS = 4000  # 400 frequencies, each with a factorisation that is worth ten steps
_SEARCHED_ORDERS = 10  # for each of which a search goes through its runs
_SHORT_ENTRIES = 5_000_000  # up to which a job is worth sharing a submission


@functools.cache
def resources(model: StudyModel, stage: str, n_runs: int, uses_snapshots: bool) -> Resources:
    """`n_runs` counts the runs that the job goes through. They lengthen it, and add no memory."""
    n = model.fom.n_states
    steps = model.grid.t_end / model.grid.dt
    numbers: float = n * (_MODEL_VECTORS if stage in ("fom", "response") else _BASIS_VECTORS)
    numbers += 2 * min(n * steps, _HELD_ENTRIES)
    if uses_snapshots:
        numbers += 2 * _SVD_COPIES * min(n, steps) * steps
    factors = _factor_bytes(model.fom, model.planned.linear_solver)
    factors *= _FACTORISATIONS.get(stage, _MORE_FACTORISATIONS)
    entries = n * (_RESPONSE_STEPS if stage == "response" else steps * max(n_runs, 1))
    if stage == "search":
        entries *= _SEARCHED_ORDERS
    return Resources(
        mem_mb=_PROCESS_MB + math.ceil((_BYTES_A_NUMBER * numbers + factors) / 1e6),
        runtime=_START_MINUTES + math.ceil(entries / _ENTRIES_A_MINUTE),
        is_short=entries <= _SHORT_ENTRIES,
    )


@functools.cache
def _factor_bytes(fom: Model, solver: str) -> int:
    n = fom.n_states
    if n <= _SMALL or not fom.has_cheap_jacobian:
        return 2 * _BYTES_A_NUMBER * n**2
    with np.errstate(all="ignore"):
        J = fom.jacobian(fom.x0, np.ones(fom.n_inputs))
    return solver_memory(_pattern(J) + _pattern(fom.E), solver)


def _pattern(matrix: Matrix) -> Matrix:
    """Ones at all stored entries. Those that are zero at x0 will not stay so."""
    if not sp.issparse(matrix):
        return np.ones(matrix.shape)
    pattern = sp.csr_array(matrix, copy=True)
    pattern.data[:] = 1
    return pattern
