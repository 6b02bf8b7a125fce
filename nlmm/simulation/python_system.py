"""Any model, with any linear solver, as a `System` for Newton's method in Python."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, plain
from nlmm.errors import InputError, NumericalError
from nlmm.kernels.gauge import NO_SIZE, new_gauge, relative_size, weigh
from nlmm.kernels.layout import raw_csr
from nlmm.kernels.newton import (
    CONTRACTION,
    FAILED,
    SOLVED,
    NewtonArrays,
    Rules,
    find_residual,
    newton,
)
from nlmm.kernels.system import KEEP
from nlmm.linalg.pattern import full_indices
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.rounding import rounding_error

_SOLVE_TOLERANCE = 1e-3  # of an iterative solver, whose error the next iteration removes


def describe(error: Exception) -> str:
    """What a model or its linear solver raised, for a message."""
    if isinstance(error, NumericalError):
        return str(error)
    return f"the model raised {type(error).__name__}: {error}"


class PythonSystem:
    """What the model or its solver raises makes the result NaN, and is kept in `error`.

    So a property table that refuses a temperature below 0 K only rejects that trial state.
    """

    def __init__(self, model: Model, rtol: float) -> None:
        self.model = model
        self.rtol = rtol
        self.gauge = new_gauge(plain(model.x0))
        self.space = NewtonArrays.of_order(model.n_states)
        self.keep = 0.0
        self.error: Exception | None = None
        self.factorization: Factorization | None = None
        self.evaluations = 0
        self.floor_shift = 0.0
        self._pencil = Pencil(model.E)
        self._magnitudes_of_E: Matrix = None
        self._point = model.x0, np.zeros(model.n_inputs)  # of the last `rhs`
        E = model.E
        is_diagonal = sp.issparse(E) and E.nnz == np.count_nonzero(E.diagonal())
        self.times_E = partial(np.multiply, E.diagonal()) if is_diagonal else E.dot

    def f(self, x: Array, u: Array) -> Array:
        try:
            return self.model.rhs(x, u)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self._note(error, x)
            return np.full_like(x, np.nan)

    def jacobian(self, x: Array, u: Array) -> Matrix:
        """df/dx. Where the model raises, this raises SingularError."""
        try:
            return self.model.jacobian(x, u)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self._note(error, x)
            raise SingularError(f"cannot be formed ({describe(error)})") from error

    def _note(self, error: Exception, x: Array) -> None:
        if np.isfinite(x).all():  # or it only follows from an earlier failure
            self.error = error

    def factorize_at(self, x: Array, u: Array, shift: complex) -> Factorization:
        """A new factorisation of shift E - J(x, u). Raises NumericalError if there is none."""
        self.factorization = None
        self.space.factored_shift[0] = np.nan
        J = self.jacobian(x, u)
        self.factorization = self._pencil.factorize(J, shift)
        # To a loose tolerance even a slow contraction takes only a few iterations.
        self.keep = max(KEEP[self.factorization.kind], min(2 * self.rtol**0.25, CONTRACTION))
        self.couple(J, shift)
        return self.factorization

    def couple(self, J: Matrix, shift: complex) -> None:
        """Take the couplings between the states from shift E - J."""
        if self._magnitudes_of_E is None:
            self._magnitudes_of_E = abs(self.model.E)
        couplings = abs(J) + abs(shift) * self._magnitudes_of_E
        if sp.issparse(couplings):
            entries = raw_csr(sp.csr_array(couplings))
        else:
            entries = *full_indices(len(couplings)), plain(couplings).ravel()
        self.gauge = self.gauge._replace(couplings=entries, diagonal=plain(couplings.diagonal()))
        self.gauge.measured_at[0] = np.nan

    def rhs(self, x: Array, u: Array, out: Array) -> None:
        self.evaluations += 1
        self._point = x.copy(), u  # the model may keep it, or hand it back as its result
        out[:] = self.f(*self._point)

    def mass(self, v: Array, out: Array) -> None:
        out[:] = self.times_E(v)

    def factorize(self, shift: complex) -> None:
        self.factorization = None
        try:
            if np.isfinite(self.space.residual.sum()):
                self.factorize_at(*self._point, shift)
        except SingularError:
            pass
        except NumericalError as error:
            self.error = error

    def solve(self, b: Array, out: Array) -> None:
        tolerance = None if self.model.is_linear else _SOLVE_TOLERANCE
        try:
            if self.factorization and np.isfinite(b.sum()):
                out[:] = self.factorization.solve(b, tolerance=tolerance)
                return
        except SingularError:
            pass
        except NumericalError as error:  # an iterative solver has failed
            self.error = error
        out[:] = np.nan

    def iterate(
        self, x: Array, u: Array, shift: complex, rules: Rules, damped: bool = False
    ) -> int:
        """Solve from x and into it, for whichever root that leads to."""
        if self.model.is_linear:
            return self.solve_linear(x, u, shift)
        return newton(self, self.space, x, u, shift, rules, False, False, damped)

    def solve_linear(self, x: Array, u: Array, shift: complex) -> int:
        """What `newton` does, for a linear model: one update, by a solver that refines it."""
        space = self.space
        find_residual(self, space, x, u, shift, space.residual)
        if shift != space.factored_shift[0]:
            self.factorize(shift)
        self.solve(space.residual, space.update)
        x += space.update
        is_solved = weigh(self.gauge, x)
        space.factored_shift[0] = shift if is_solved else np.nan
        return SOLVED if is_solved else FAILED

    def is_at_rounding(self, size: float) -> bool:
        """If rounding explains the update, it becomes the floor of the tolerance."""
        x, u = self._point
        update, shift = self.space.update, self.space.factored_shift[0]
        floor = self.rounding_floor(x, u, shift, self.space.anchor, update)
        if floor is None:
            return False
        weights = np.minimum(self.gauge.weights, 1 / floor)
        if not relative_size(update, weights) <= self.rtol:
            return False
        self.set_rounding_floor(floor, shift)
        return True

    def rounding_floor(
        self, x: Array, u: Array, shift: complex, anchor: Array, change: Array
    ) -> Array | None:
        """The sizes at which the tolerance is the rounding error near x.

        That is of the equation whose matrix was last factorised. `change` is a likely one of x.
        """
        assert self.factorization is not None

        def residual(z: Array) -> Array:
            return self.f(z, u) - shift * self.times_E(z - anchor)

        sizes = np.maximum(np.abs(x) + np.abs(change), self.gauge.peak_floor) + NO_SIZE
        error = self.error  # what the model raises at a mere probe is of no interest
        try:
            found = rounding_error(residual, self.factorization.solve, x, sizes)
        except NumericalError:
            found = None
        self.error = error
        return None if found is None else found / self.rtol

    def set_rounding_floor(self, floor: Array | float, shift: complex = 0.0) -> None:
        """It holds for steps of about this shift."""
        self.floor_shift = abs(shift)
        self.gauge.rounding_floor[:] = floor
        self.gauge.measured_at[0] = np.nan
