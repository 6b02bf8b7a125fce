"""Which back end solves with a sparse matrix, and how much memory it takes."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, get_args

import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.errors import InputError, suggestion
from nlmm.linalg import pardiso
from nlmm.linalg.amg import Multigrid
from nlmm.linalg.banded import Banded, is_narrow
from nlmm.linalg.equilibration import Equilibrated
from nlmm.linalg.fallback import Fallback
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import IterationError, Solver
from nlmm.linalg.superlu import SuperLU

SolverName = Literal["auto", "superlu", "pardiso", "amg"]

# Below this fill SuperLU is as fast as PARDISO, and it transposes for free.
_PARDISO_FILL = 3e6
# Multigrid wins where the factors are both large and dense. A 3-D mesh passes both limits at
# 10,000 to 35,000 unknowns, by its elements. A 2-D mesh stays near 100 entries an unknown.
_MULTIGRID_FILL = 1e7
_MULTIGRID_FILL_A_ROW = 200

# Peak bytes for each entry of the factors, and for multigrid each entry of the matrix.
_BYTES_AN_ENTRY = {"superlu": 30, "pardiso": 20, "amg": 100}

_chosen: ContextVar[str] = ContextVar("linear_solver", default="auto")


def check_solver(name: str) -> None:
    """Raise InputError unless this solver can be used here."""
    names = get_args(SolverName)
    if name not in names:
        raise InputError(
            f"linear_solver: unknown value {name!r:.60}: {suggestion(str(name), names)}"
        )
    if name == "pardiso" and not pardiso.is_installed():
        raise InputError(
            "linear_solver: pardiso needs the `pardiso` extra, which exists for x86 Linux and "
            'Windows: in the checkout, run pip install ".[pardiso]"'
        )


@contextlib.contextmanager
def linear_solver(name: str) -> Iterator[None]:
    """Within the block, sparse matrices go to this back end. Dense ones always go to LAPACK."""
    check_solver(name)
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_solver() -> str:
    return _chosen.get()


def is_dense(matrix: Matrix) -> bool:
    """With more than a quarter of its entries present, its factors would be full anyway."""
    return not sp.issparse(matrix) or matrix.nnz > matrix.shape[0] ** 2 / 4


def solver_for(pattern: Pattern, name: str) -> Solver:
    """A solver that is asked for by name is the only one tried. `auto` has others behind it."""
    if name != "auto":
        return _named(pattern, name)
    if _first_choice(pattern) == "amg":
        return Fallback(pattern.n, Multigrid(pattern), lambda: last_resort(pattern), announce=True)
    return direct_solver(pattern)


def direct_solver(pattern: Pattern) -> Solver:
    name = _direct_choice(pattern)
    if name != "pardiso":
        return _named(pattern, name)
    first = _named(pattern, name)
    return Fallback(pattern.n, first, lambda: _named(pattern, "superlu"), announce=True)


def last_resort(pattern: Pattern) -> Solver:
    """A direct solver after an iterative one, unless it would exhaust the machine's memory."""
    name = _direct_choice(pattern)
    needed = _memory(pattern, name)
    if needed > _physical_memory():
        raise IterationError(
            f"a direct solver would need about {needed / 1e9:.0f} GB, more than this machine has "
            f"(to try it all the same, set linear_solver: {name})"
        )
    return direct_solver(pattern)


def solver_memory(matrix: Matrix, name: str = "auto") -> int:
    """About the peak bytes of one real factorisation of a matrix with this pattern.

    A complex one takes twice as much. For `auto` it is that of the first choice.
    """
    if is_dense(matrix):
        return 16 * matrix.shape[0] ** 2  # the matrix and its factors
    pattern = Pattern.of(matrix)
    return _memory(pattern, _first_choice(pattern) if name == "auto" else name)


@dataclass(frozen=True)
class SolverWork:
    """In multiplications and additions of a sparse product."""

    factorization: float
    solve: float
    is_compiled: bool  # whether the compiled time loop has this solver


def solver_work(matrix: Matrix) -> SolverWork:
    """About what the chosen back end does for a matrix with this pattern."""
    n = matrix.shape[0]
    if is_dense(matrix):
        return SolverWork(n**3 / 10, n**2, True)
    pattern = Pattern.of(matrix)
    name = _first_choice(pattern) if chosen_solver() == "auto" else chosen_solver()
    if name == "amg":  # a product for each sweep of each cycle; levels serve several matrices
        return SolverWork(100 * pattern.size, 50 * pattern.size, False)
    if name == "banded":
        band = n * pattern.band_height
        return SolverWork(band * (2 + pattern.band_height / 10), band, True)
    fill = pattern.expected_fill
    return SolverWork(fill * (40 + fill / n / 4), 1.5 * fill, False)


def _named(pattern: Pattern, name: str) -> Solver:
    if name == "amg":
        return Multigrid(pattern)
    if name == "banded":
        return Equilibrated(pattern, Banded(pattern))
    if name == "pardiso":
        return Equilibrated(pattern, pardiso.Pardiso(pattern))
    return Equilibrated(pattern, SuperLU(pattern))


def _first_choice(pattern: Pattern) -> str:
    if is_narrow(pattern):
        return "banded"
    is_costly = pattern.expected_fill > max(_MULTIGRID_FILL, _MULTIGRID_FILL_A_ROW * pattern.n)
    if is_costly and len(pattern.diagonal) == pattern.n:  # a saddle point has gaps there
        return "amg"
    return _direct_choice(pattern)


def _direct_choice(pattern: Pattern) -> str:
    if is_narrow(pattern):
        return "banded"
    if pattern.expected_fill > _PARDISO_FILL and pardiso.is_installed():
        return "pardiso"
    return "superlu"


def _memory(pattern: Pattern, name: str) -> int:
    if name == "banded":
        return 8 * pattern.n * pattern.band_height + 32 * pattern.size
    entries = pattern.size if name == "amg" else pattern.expected_fill
    return int(_BYTES_AN_ENTRY[name] * entries)


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        return float("inf")
