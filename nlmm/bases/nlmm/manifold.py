"""Nonlinear moments: a polynomial nu that solves the Sylvester-like PDE of section III.

    E Dnu(w) s(w) = f(nu(w), r(w))

The terms of each degree solve a linear Sylvester equation, whose right side holds the lower ones.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from nlmm.analysis.linearization import linearize
from nlmm.analysis.transfer import solve_sylvester
from nlmm.arrays import Array
from nlmm.bases.nlmm.generators import Linear, Nonlinear, Zero
from nlmm.errors import InputError, NumericalError
from nlmm.expressions.expression import Expression
from nlmm.linalg.subspaces import numerical_rank, unit_columns
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.monomials import Monomials
from nlmm.models.terms import PointwiseTerm
from nlmm.options import Count
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits, always, require_matrix_model
from nlmm.simulation.newton import Equation, Newton

_MOST_MONOMIALS = 500  # the products of two polynomials grow with the square of their number


class Options(interface.Options):
    generator: Annotated[Linear | Nonlinear | Zero, Field(discriminator="kind")]
    """The signal generator, with s(0) = 0. Its number of states is the ROM's order."""
    degree: Count = Field(3, le=9)
    """The degree of nu. Degree 1 is a linear projection."""

    def check(self, fom: Model) -> None:
        require_matrix_model(fom, "kind: manifold")
        if isinstance(fom, MatrixModel) and not fom.has_layout:
            raise InputError("kind: manifold has no series for a sum or a maximum over a field")
        self.generator.check(fom)
        if self.generator.mu:
            raise InputError(
                "generator: a manifold is found for the model's own mu, so it takes no points; "
                "its ROM keeps the parameters"
            )
        rates, _ = self.generator.system(fom)
        if any(s(*np.zeros(len(rates))) for s in rates):
            raise InputError("generator: nu is a series about x = 0, so the rate must vanish there")
        if (count := math.comb(len(rates) + self.degree, self.degree)) > _MOST_MONOMIALS:
            raise InputError(f"degree: gives {count} monomials; the limit is {_MOST_MONOMIALS}")


TRAITS = Traits(own_order=always, own_rom="manifold")


def basis(fom: MatrixModel, options: Options) -> Basis:
    rates, signal = options.generator.system(fom)
    monomials = Monomials(len(rates), options.degree)
    nu = solve_pde(fom, monomials, rates, signal)
    linear_part = nu[monomials.degrees == 1].T
    sigma = np.linalg.svd(unit_columns(linear_part), compute_uv=False)
    if numerical_rank(sigma) < len(rates):
        raise NumericalError("nu's linear part is singular: the input must show every state of s")
    extra = {"nu": nu, "exponents": monomials.exponents}
    return Basis(np.linalg.qr(linear_part)[0], sigma, extra=extra)


def solve_pde(
    fom: MatrixModel, monomials: Monomials, rates: list[Expression], signal: list[Expression]
) -> Array:
    """The coefficients of nu, shape (monomials, n)."""
    # The generator's states as polynomials: they are the monomials that follow the constant.
    w = np.eye(len(monomials))[1 : len(rates) + 1, :, None]
    s = [compose(monomials, rate, list(w)) for rate in rates]
    u = [compose(monomials, entry, list(w)) for entry in signal]
    inputs = np.hstack([np.zeros((len(monomials), 0)), *u])
    mu = [value * np.eye(len(monomials), 1) for value in fom.mu.values()]
    # The derivative of each monomial along the generator, as a polynomial: a column each.
    along = sum(
        monomials.multiply(D.T, s_j) for D, s_j in zip(monomials.derivatives, s, strict=True)
    )
    assert isinstance(along, np.ndarray)

    rest = Newton(fom).solve(Equation(inputs[0], 0.0, fom.x0), fom.x0)
    if not rest.converged:
        raise NumericalError("found no equilibrium for the input r(0) to expand about")
    nu = np.zeros((len(monomials), fom.n_states))
    nu[0] = rest.x
    lti = linearize(fom, rest.x, inputs[0])
    for degree in range(1, monomials.degrees.max() + 1):
        own = monomials.degrees == degree
        # What the lower degrees leave of the PDE's terms of this degree.
        defect = fom.A @ nu[own].T + fom.B @ inputs[own].T - fom.E @ (along[own] @ nu).T
        for term in fom.terms:
            series = compose(monomials, term.g, [*_arguments(term, nu, inputs), *u, *mu])
            defect += term.into @ np.broadcast_to(series, (len(nu), term.n_points))[own].T
        if not np.isfinite(defect).all():
            raise NumericalError(
                f"the model has no derivative of order {degree} at its equilibrium"
            )
        nu[own] = solve_sylvester(lti, along[np.ix_(own, own)].T, defect).T
    return nu


def _arguments(term: PointwiseTerm, nu: Array, inputs: Array) -> list[Array]:
    """The term's arguments as polynomials, each of shape (monomials, points)."""
    arguments = []
    for name, G in term.arguments.items():
        z = (G @ nu.T).T
        z[0] += term.offsets[name]
        if name in term.inputs:
            z += (term.inputs[name] @ inputs.T).T
        arguments.append(z)
    return arguments


def compose(monomials: Monomials, g: Expression, arguments: Sequence[Array]) -> Array:
    """g of polynomials, each of shape (monomials, points), by its Taylor series."""
    centre = [argument[0] for argument in arguments]
    is_constant = (monomials.degrees == 0)[:, None]
    changes = [np.where(is_constant, 0.0, argument) for argument in arguments]

    def series(derivative: Expression, power: Array, factors: list[int]) -> Array:
        """The term for this multiset of variables, and all terms that extend it."""
        total = power * derivative(*centre)
        if len(factors) < monomials.degrees.max():
            for j in range(max(factors, default=0), len(arguments)):
                if not changes[j].any():  # a parameter, or data
                    continue
                if not (further := derivative.derivative(g.variables[j])).is_zero:
                    raised = monomials.multiply(power, changes[j]) / (factors.count(j) + 1)
                    total = total + series(further, raised, [*factors, j])
        return total

    return series(g, np.eye(len(monomials), 1), [])
