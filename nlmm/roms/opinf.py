"""Operator inference: a polynomial ROM fitted to the training run by the `opinf` package."""

import itertools
import warnings
from typing import Any

import numpy as np
from pydantic import Field

from nlmm.errors import DivergedError, InputError, NumericalError
from nlmm.models.arrays import Array, dense
from nlmm.models.matrix_model import MatrixModel, Term
from nlmm.models.model import Lift, Model
from nlmm.options import Many, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder, Snapshots
from nlmm.solvers.simulation import Experiment, trajectory


class Options(interface.Options):
    regularization: Many[Positive] = Field([1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0])
    """Tikhonov weights to try, on data scaled to one. The best fit of the training run is kept."""
    quadratic_factors: Many[Positive] = Field([1.0, 1e2, 1e4])
    """How much more to penalise the quadratic operator: each is tried with each weight."""

    def check(self, fom: Model) -> None:
        try:
            import opinf  # noqa: F401
        except ImportError:
            raise InputError(
                'rom: opinf needs the `peers` extra: in the checkout, run pip install ".[peers]"'
            ) from None


def rom(
    fom: Model, basis: Basis, snapshots: Snapshots, training: Experiment, options: Options
) -> Builder:
    def build(order: int) -> Model:
        V = np.ascontiguousarray(basis.V[:, :order])
        q = snapshots.coordinates(V, fom.x0)
        outputs, best, least = _outputs(fom, V, q, snapshots), None, np.inf
        factors = [None] if fom.is_linear else options.quadratic_factors
        for weight, factor in itertools.product(options.regularization, factors):
            candidate = MatrixModel(**_fit(q, training, weight, factor), **outputs)
            try:
                misfit = np.abs(trajectory(candidate, training)[1] - q).sum()
            except DivergedError:
                continue
            if misfit < least:
                best, least = candidate, misfit
        if best is None:
            raise NumericalError("every regularisation diverges on the training input")
        best._lift = Lift(V, fom.x0)
        return best

    return build


def _rates(q: Array, training: Experiment) -> Array:
    """q' after the start. The scheme's own differences make a fit of exact data exact."""
    dt, scheme = training.grid.dt, training.grid.scheme
    if scheme == "radau":
        return np.gradient(q, dt, axis=0, edge_order=2)[1:]
    rates = np.diff(q, axis=0) / dt
    if scheme == "bdf2":
        rates[1:] += np.diff(rates, axis=0) / 2
    return rates


def _fit(q: Array, training: Experiment, weight: float, factor: float | None) -> dict[str, Any]:
    """q' = c + A q + B u + H (q x q), without H if there is no `factor`."""
    import opinf

    r, u = q.shape[1], training.inputs
    q_size, u_sizes = np.abs(q).max() or 1.0, np.where(u.any(axis=0), np.abs(u).max(axis=0), 1)
    first, second = np.tril_indices(r)  # the order of opinf's compressed Kronecker product
    kinds = opinf.operators
    operators = [kinds.ConstantOperator(), kinds.LinearOperator(), kinds.InputOperator()]
    penalties = [weight] * (1 + r + u.shape[1])
    if factor:
        operators.append(kinds.QuadraticOperator())
        penalties += [weight * factor] * len(first)
    model = opinf.models.ContinuousModel(operators, opinf.lstsq.TikhonovSolver(np.array(penalties)))
    with warnings.catch_warnings(action="ignore"):  # of an underdetermined or ill-posed fit
        model.fit(q[1:].T / q_size, _rates(q, training).T / q_size, (u[1:] / u_sizes).T)
    c, A, B, *H = (operator.entries for operator in model.operators)
    pairs = {"a": np.eye(r)[first], "b": np.eye(r)[second]}
    terms = [Term("a * b", pairs, entries / q_size) for entries in H]
    return {"constant": c * q_size, "A": A, "B": B * q_size / u_sizes, "nonlinear": terms}


def _outputs(fom: Model, V: Array, q: Array, snapshots: Snapshots) -> dict[str, Any]:
    """Projected where the output is known to be linear, and otherwise fitted."""
    if isinstance(fom, MatrixModel):
        offset = fom.C @ fom.x0 + fom.output_offset
        return {"C": fom.C @ V, "D": dense(fom.D), "output_offset": offset}
    start = snapshots.outputs[0]
    return {"C": np.linalg.lstsq(q, snapshots.outputs - start)[0].T, "output_offset": start}
