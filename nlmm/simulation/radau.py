"""scipy's adaptive Radau IIA of order 5, with a mass matrix, sampled on the grid."""

import numpy as np
import scipy.integrate
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.cost import count
from nlmm.errors import DivergedError
from nlmm.linalg.pencil import SingularError, factorize
from nlmm.models.model import Model
from nlmm.simulation.signals import Signal

RTOL, ATOL = 1e-9, 1e-12
_MOST_STEPS_A_SAMPLE = 20_000


class RadauSteps:
    """Fills block after block of states. `taken` counts the grid times reached."""

    def __init__(self, model: Model, signal: Signal, times: Array, x0: Array) -> None:
        self._times, self.taken = times, 0
        try:
            mass = factorize(model.E)
        except SingularError:
            raise DivergedError("diverged at t = 0: E is singular") from None
        as_kept = sp.csc_matrix if sp.issparse(model.E) and len(x0) > 64 else dense

        def jacobian(t: float, x: Array) -> Matrix:
            return as_kept(model.jacobian(x, signal(t)))

        self._solver = solver = scipy.integrate.Radau(
            lambda t, x: mass.solve(model.rhs(x, signal(t))),
            times[0],
            x0,
            times[-1],
            jac=jacobian,
            rtol=RTOL,
            atol=ATOL,
            max_step=times[1] - times[0],  # or it could step over a pulse in the input
        )
        # Radau solves with c I - E^-1 J, which is (c E - J)^-1 E. So E takes the identity's place.
        solver.I, solver.lu = as_kept(model.E), factorize
        solver.solve_lu = lambda factor, b: factor.solve(model.E @ b)

    def fill(self, states: Array) -> None:
        solver = self._solver
        for state in states:
            t = self._times[self.taken + 1]
            for _ in range(_MOST_STEPS_A_SAMPLE):
                if solver.t >= t or solver.status != "running":
                    break
                try:
                    with np.errstate(all="ignore"):
                        solver.step()
                except (SingularError, ArithmeticError):
                    break
                count(len(state), fom_steps=1)
            if solver.t < t or not np.isfinite(solver.y).all():
                raise DivergedError(f"diverged at t = {solver.t:g}: Radau's step size collapsed")
            state[:] = solver.dense_output()(t)
            self.taken += 1
