"""Operator inference: a polynomial ROM fitted to the training run by the `opinf` package."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
from pydantic import Field

from nlmm.arrays import Array, dense
from nlmm.errors import DivergedError, InputError, NumericalError
from nlmm.models.lift import Lift
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.terms import Term
from nlmm.options import Many, Natural, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Run, Training


class Options(interface.Options):
    regularization: Many[Positive] = Field([float(f"1e{k}") for k in range(-12, 1)])
    """Tikhonov weights to try, on data scaled to one. The best fit of the training run is kept."""
    quadratic_factors: Many[Positive] = Field([1.0, 1e2, 1e4])
    """How much more to penalise the quadratic operator: each is tried with each weight."""
    cubic_terms: Natural = 600
    """A cubic operator is tried too, if the order gives it at most this many columns."""

    def forms(self, fom: Model, order: int) -> list[tuple[float, ...]]:
        """The models to try: for each, the factor on the penalty of degree 2, 3, ..."""
        if fom.is_linear:
            return [()]
        cubic = [(1.0, 1.0)] * (math.comb(order + 2, 3) <= self.cubic_terms)
        return [*((factor,) for factor in self.quadratic_factors), *cubic]

    def check(self, fom: Model) -> None:
        try:
            import opinf  # noqa: F401
        except ImportError:
            raise InputError(
                'rom: opinf needs the `peers` extra: in the checkout, run pip install ".[peers]"'
            ) from None


def rom(
    fom: Model, basis: Basis, snapshots: Snapshots, training: Training, options: Options
) -> Builder:
    (run,) = training.runs

    def build(order: int) -> Model:
        V = np.ascontiguousarray(basis.V[:, :order])
        q = snapshots.coordinates(V, fom.x0)
        outputs, best, least = _outputs(fom, V, q, snapshots), None, np.inf
        for weight, factors in itertools.product(options.regularization, options.forms(fom, order)):
            candidate = MatrixModel(**_fit(q, run, weight, factors), **outputs)
            try:
                misfit = np.abs(trajectory(candidate, run)[1] - q).sum()
            except DivergedError:
                continue
            if misfit < least:
                best, least = candidate, misfit
        if best is None:
            raise NumericalError("every regularisation diverges on the training input")
        best.lift = Lift(V, fom.x0)
        return best

    return build


def _rates(q: Array, training: Run) -> Array:
    """q' after the start. The scheme's own differences make a fit of exact data exact."""
    dt, scheme = training.grid.dt, training.grid.scheme
    if scheme == "radau":
        return np.gradient(q, dt, axis=0, edge_order=2)[1:]
    rates = np.diff(q, axis=0) / dt
    if scheme == "bdf2":
        rates[1:] += np.diff(rates, axis=0) / 2
    return rates


def _fit(q: Array, training: Run, weight: float, factors: tuple[float, ...]) -> dict[str, Any]:
    """q' = c + A q + B u + H (q x q) + G (q x q x q), with as many of H and G as `factors`."""
    import opinf

    r, u = q.shape[1], training.inputs
    q_size, u_sizes = np.abs(q).max() or 1.0, np.where(u.any(axis=0), np.abs(u).max(axis=0), 1)
    kinds = opinf.operators
    operators = [kinds.ConstantOperator(), kinds.LinearOperator(), kinds.InputOperator()]
    penalties = [weight] * (1 + r + u.shape[1])
    products = []
    for degree, factor in enumerate(factors, 2):
        operators.append((kinds.QuadraticOperator if degree == 2 else kinds.CubicOperator)())
        # The indices of each product, in the order of opinf's compressed Kronecker product.
        indices = itertools.combinations_with_replacement(range(r), degree)
        products.append(np.array(sorted(index[::-1] for index in indices)).T)
        penalties += [weight * factor] * products[-1].shape[1]
    model = opinf.models.ContinuousModel(operators, opinf.lstsq.TikhonovSolver(np.array(penalties)))
    with warnings.catch_warnings(action="ignore"):  # of an underdetermined or ill-posed fit
        model.fit(q[1:].T / q_size, _rates(q, training).T / q_size, (u[1:] / u_sizes).T)
    c, A, B, *higher = (operator.entries for operator in model.operators)
    terms = []
    for product, entries in zip(products, higher, strict=True):
        arguments = {f"q{i}": np.eye(r)[index] for i, index in enumerate(product)}
        terms.append(Term(" * ".join(arguments), arguments, entries / q_size ** (len(product) - 1)))
    return {"constant": c * q_size, "A": A, "B": B * q_size / u_sizes, "nonlinear": terms}


def _outputs(fom: Model, V: Array, q: Array, snapshots: Snapshots) -> dict[str, Any]:
    """Projected where the output is known to be linear, and otherwise fitted."""
    if isinstance(fom, MatrixModel):
        offset = fom.C @ fom.x0 + fom.output_offset
        return {"C": fom.C @ V, "D": dense(fom.D), "output_offset": offset}
    start = snapshots.outputs[0]
    return {"C": np.linalg.lstsq(q, snapshots.outputs - start)[0].T, "output_offset": start}
