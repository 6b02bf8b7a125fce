"""pyMOR's balanced truncation of the linearised model. Its V and W project the nonlinear one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.spectrum import frequency_range, unstable_pole
from nlmm.analysis.transfer import Resolvent, typical_rate
from nlmm.arrays import Array, dense
from nlmm.bases import nominal
from nlmm.bases.operating_points import LinearizedPoint, notes_on
from nlmm.bases.pymor_peer import import_pymor, quietly
from nlmm.cost import count
from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.pencil import factorize
from nlmm.linalg.subspaces import RANK_TOLERANCE, numerical_rank, unit_columns
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Real
from nlmm.precision import RESOLUTION
from nlmm.roms.interface import Basis, Traits, always
from nlmm.simulation.runs import Case, Training
from nlmm.simulation.time_grid import TimeGrid

_ADI_TOLERANCE = 1e-16  # of the residual, which is a square. pyMOR's default is 1e-10
_ADI_STEPS = 500
_LARGEST_DENSE = 2000  # the dense solver takes minutes beyond this order
_MOST_VECTORS = 256
_ALGEBRAIC_SPEED = 100.0  # times 1 / dt, or a typical rate: the rate of an algebraic state
_GAIN_RATES = 5  # at which the size of each output is measured
_MOST_SHIFTS = 5


class Options(nominal.Options):
    shift: Real | None = None
    """Balance A - shift E, which discounts what happens after the time 1 / shift. By default zero
    if the linearisation is asymptotically stable, and otherwise enough to make it so."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if fom.n_states == 1:
            raise UnsupportedError("pyMOR cannot truncate a model of one state")
        import_pymor()


TRAITS = Traits(wants_optional=always, does_without_optional=True, takes_singular_mass=True)


def basis(
    fom: Model, options: Options, cases: Sequence[Case], training: Training | None = None
) -> Basis:
    """With training runs, each input and each output counts by how far it moves in them."""
    point = nominal.nominal_point(fom, options, cases, training)
    A, E = point.lti.A, point.lti.E
    notes = list(notes_on(fom, [point.acting_inputs]))
    if is_singular(E):
        rate = typical_rate(E, A) if training is None else 1 / training.grid.dt
        E = E - A / (_ALGEBRAIC_SPEED * rate)
        notes.append("pyMOR needs a regular E, so the algebraic states were balanced as fast ones")
    lti = MatrixModel(A, _forcing(point, training), point.lti.C, E=E)
    if shift := _stabilizing_shift(lti, options.shift, training):
        notes.append(f"balanced with the shift {shift:.3g}")
    lti = MatrixModel(A - shift * E, lti.B, lti.C, E=E)
    C = dense(lti.C) if training is None else _unit_outputs(lti, training.grid)
    return _balanced(MatrixModel(lti.A, lti.B, C, E=E)).noting(notes)


def _forcing(point: LinearizedPoint, training: Training | None) -> Array:
    """The columns of B, f at the operating point, and each start as an impulse as strong."""
    B = dense(point.lti.B)
    if training is not None:
        B = B * training.inputs.std(axis=0)
    driven = np.hstack([B, point.drift])
    if not (driven.any() or point.starts.size):  # the training runs stay at rest
        driven = dense(point.lti.B)
    strongest = np.linalg.norm(driven, axis=0).max(initial=0) or 1.0
    columns = np.hstack([driven, strongest * unit_columns(point.lti.E @ point.starts)])
    return columns[:, columns.any(axis=0)]


def _stabilizing_shift(lti: MatrixModel, given: float | None, training: Training | None) -> float:
    """It mirrors the fastest growing pole, and leaves it at least the slowest rate of decay."""
    shift = given or 0.0
    for _ in range(_MOST_SHIFTS):
        pole = unstable_pole(MatrixModel(lti.A - shift * lti.E, lti.B, E=lti.E))
        if pole is None:
            return shift
        if given is not None:
            break
        slowest = frequency_range(lti)[0] if training is None else 1 / training.grid.t_end
        shift += 2 * max(pole.real, 0) + slowest
    raise UnsupportedError(
        f"pyMOR's balanced truncation needs a stable model, but with the shift {shift:.3g} the "
        "linearisation still has a pole that does not decay: give a larger `shift`"
    )


def _unit_outputs(lti: MatrixModel, grid: TimeGrid) -> Array:
    """C with each row over its largest gain. A row whose gain is only rounding becomes zero."""
    C, resolvent = dense(lti.C), Resolvent(lti)
    rates = np.geomspace(1 / grid.t_end, 1 / grid.dt, _GAIN_RATES)
    responses = np.hstack([resolvent.near(rate)[1].solve(dense(lti.B)) for rate in rates])
    gains = np.abs(C @ responses).max(axis=1)
    is_moved = gains > RANK_TOLERANCE * (np.abs(C) @ np.abs(responses)).max(axis=1)
    return C / np.where(is_moved, gains, np.inf)[:, None]


def _balanced(lti: MatrixModel) -> Basis:
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    C = dense(lti.C)
    C = C[C.any(axis=1)]
    if not C.size:
        raise _nothing_to_balance()
    with quietly():
        model = LTIModel.from_matrices(
            sp.csc_matrix(lti.A), dense(lti.B), C, E=sp.csc_matrix(lti.E)
        )
        factors, warnings = _gramian_factors(model)
        model = model.with_(presets=factors)
        model.disable_caching()  # which would hold on to the factors
        hankel = model.hsv()
        order = min(numerical_rank(hankel, RESOLUTION), _MOST_VECTORS, lti.n_states - 1)
        if not order:
            raise _nothing_to_balance()
        reductor = BTReductor(model)
        reductor.reduce(order, projection="bfsr")
    found = Basis(reductor.V.to_numpy(), hankel, reductor.W.to_numpy())
    return found.noting(warnings=warnings)


def _nothing_to_balance() -> UnsupportedError:
    return UnsupportedError(
        "no state of the linearised model is both reached by an input and seen in an output, so "
        "pyMOR has nothing to balance: try another operating_input"
    )


def _gramian_factors(model: Any) -> tuple[dict[str, Any], list[str]]:
    """By low-rank ADI. Where that does not converge, as with little damping, by a dense solver."""
    from pymor.bindings.scipy import ScipyLyapunovSolverLR
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    adi = ADILyapunovSolver(_ADI_TOLERANCE, _ADI_STEPS, shifted_system_solver=_our_solver())
    sides = {"c_lr": model.B.as_range_array(), "o_lr": model.C.as_source_array()}
    factors, warnings = {}, []
    for name, columns in sides.items():
        equation = LyapunovEquation(model.A, model.E, columns, trans=name == "o_lr")
        can_be_dense = model.order <= _LARGEST_DENSE
        try:
            factors[name] = adi.solve(equation)
            if len(factors[name]) < _ADI_STEPS * len(columns):
                continue
        except (RuntimeError, ValueError) as error:  # it finds no shifts, or they are not finite
            if not can_be_dense:
                raise UnsupportedError(
                    f"the model is too large for pyMOR's dense solver, and its ADI fails: {error}"
                ) from error
        if can_be_dense:
            factors[name] = ScipyLyapunovSolverLR().solve(equation)
            count(model.order, factorizations=1)
        else:
            warnings = [f"pyMOR's ADI iteration did not converge in {_ADI_STEPS} steps"]
    return factors, warnings


def _our_solver() -> Any:
    """So that pyMOR has the same sparse solvers as every other kind, and its work is counted."""
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.solvers.interface import Solver

    class Sparse(Solver):  # type: ignore[misc]
        def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, Any]:
            factor = factorize(sp.csr_array(to_matrix(operator, mu=mu)))
            return operator.source.from_numpy(factor.solve(V.to_numpy())), {}

    return Sparse()
