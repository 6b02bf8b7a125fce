"""Intel's PARDISO, from the optional package py-mkl-pardiso, whose MKL runs on one thread."""

import contextlib
import functools
import importlib.util
import weakref
from typing import Any

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import IterationError, SingularError, Solve, probe

# Positions in PARDISO's array iparm, counted from zero.
_ORDERING, _PERTURBATION, _SCALING, _MATCHING, _PERTURBED_PIVOTS = 1, 9, 10, 12, 13
# Nested dissection; tiny pivots become 1e-13; large entries are moved to the diagonal.
_SETTINGS = {_ORDERING: 2, _PERTURBATION: 13, _SCALING: 1, _MATCHING: 1}

_BACKWARD_ERROR = 1e-13  # what pivoting by value would give
_MOST_REFINEMENTS = 10
# With its zero pivot perturbed, a singular matrix magnifies a vector by more than this.
_SINGULAR_GROWTH = 1e9


class _TinyPivotError(SingularError, IterationError):
    """Only a solver that pivots by value can tell which of the two it is."""


def is_installed() -> bool:
    return importlib.util.find_spec("pymklpardiso") is not None


class Pardiso:
    """The package cannot switch a factorisation to transposed solves, so these get their own."""

    name = "pardiso"

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        # The analysis of the pattern passes from a factorisation that is dropped to the next.
        self._idle: dict[tuple[bool, bool], Any] = {}

    def factorize(self, entries: Array) -> Solve:
        plain = self._factors(entries, transpose=False)
        transposed = functools.cache(lambda: self._factors(entries, transpose=True))

        def solve(b: Array, transpose: bool, tolerance: float | None) -> Array:
            return (transposed() if transpose else plain).solve(b, tolerance)

        return solve

    def _factors(self, entries: Array, transpose: bool) -> "_Factors":
        matrix = self._pattern.matrix(entries)
        if transpose:
            matrix = matrix.T.tocsr()
        key = (transpose, np.iscomplexobj(entries))
        factors = None
        if key in self._idle:
            # The pivots were matched to another matrix. If they do not suit, analyse this one.
            with contextlib.suppress(IterationError):
                factors = _Factors(matrix, self._idle.pop(key))
        factors = factors or _Factors(matrix, None)
        weakref.finalize(factors, self._idle.__setitem__, key, factors.handle)
        return factors


class _Factors:
    """PARDISO fixes its pivots before the elimination, so each solution is checked."""

    def __init__(self, matrix: Matrix, handle: Any) -> None:
        import pymklpardiso as mkl

        kind = mkl.MTYPE_COMPLEX_NONSYM if np.iscomplexobj(matrix) else mkl.MTYPE_REAL_NONSYM
        try:
            if handle is None:
                handle = mkl.PardisoSolver(matrix, kind, _SETTINGS)
            else:
                handle.refactor(matrix.data)
        except RuntimeError as error:
            raise IterationError(f"PARDISO could not factorise the matrix ({error})") from error
        self.handle = handle
        self._matrix = matrix
        self._size = float(np.abs(matrix.data).max())
        b = probe(matrix.shape[0]).astype(matrix.dtype)
        if handle.get_iparm_value(_PERTURBED_PIVOTS) > 0:
            growth = self._size * np.abs(handle.solve(b)).max()
            if not growth < _SINGULAR_GROWTH:
                raise _TinyPivotError("is singular, or too nearly so for PARDISO")
        self.solve(b, None)

    def solve(self, b: Array, tolerance: float | None) -> Array:
        if not np.isfinite(b).all():
            return np.full(b.shape, np.nan, dtype=self._matrix.dtype)
        x = self.handle.solve(b)
        enough = (tolerance or _BACKWARD_ERROR) * np.abs(b).max(axis=0)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_REFINEMENTS):
                residual = b - self._matrix @ x
                rounding = _BACKWARD_ERROR * self._size * np.abs(x).max(axis=0)
                if np.all(np.abs(residual).max(axis=0) <= enough + rounding):
                    return x
                x = x + self.handle.solve(residual)
        raise IterationError("PARDISO's solution stays inaccurate after refinement")
