"""Preparing a model with algebraic equations for projection. Its runs stay exactly the same.

A basis holds an algebraic state only as it happened to move in training, though it follows the
input at once. So an output y = C x is rewritten as y = C x + Z^T f(x, u), where Z^T f vanishes on
every true run, and makes up for whatever the algebraic states lack. For a flow, that is the
pressure's Poisson equation.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.linalg.pencil import factorize
from nlmm.models.matrix_model import MatrixModel, unused_name
from nlmm.models.model import Model
from nlmm.models.terms import Term
from nlmm.simulation.constraints import Constraints, constraints_of, step_matrix

_CANCELLED = 1e-9  # a sum that is this small beside its terms is zero
_MOST_ENTRIES = 2**26  # of Z. With more outputs than that allows, they are read off the basis


def prepared(fom: Model, offset: Array | None, stabilize: bool) -> Model:
    """The model about the consistent state `offset`, which is None for a regular E."""
    if offset is None:
        return fom
    fom = fom.starting_at(offset)
    constraints = constraints_of(fom)
    if not (stabilize and constraints and isinstance(fom, MatrixModel)):
        return fom
    if fom.n_states * fom.n_outputs > _MOST_ENTRIES:
        return fom
    Z = _weights_of_equations(fom, constraints)
    return _with_equations_in_outputs(fom, Z) if Z.any() else fom


def _weights_of_equations(fom: MatrixModel, constraints: Constraints) -> Array:
    """Z, shape (n, p), from the linearisation at x0. It is zero for a differential output."""
    slopes = fom.linearize(fom.x0, np.zeros(fom.n_inputs))
    factor = factorize(step_matrix(fom, slopes.A, constraints))
    gradients = dense(slopes.C).T
    Z = np.zeros_like(gradients)
    if constraints.index == 2:
        # The multipliers are those for which the constraints' time derivative holds too.
        in_multipliers = np.zeros_like(gradients)
        in_multipliers[constraints.multipliers] = constraints.directions.T @ gradients
        Z = factor.solve(in_multipliers, transpose=True)
        on_constraints = constraints.equations.T @ Z[constraints.rows]
        Z[constraints.rows] = 0
        Z[:, ~_is_constant(fom, on_constraints)] = 0  # those would need the input's derivative
        gradients = gradients + slopes.A.T @ Z
        gradients[constraints.multipliers] -= constraints.directions.T @ gradients
    corrections = (
        constraints.equations.T @ factor.solve(gradients, transpose=True)[constraints.rows]
    )
    # Only what the input moves at once, or a nonlinear equation, is worth a correction.
    corrections[:, _is_constant(fom, corrections)] = 0
    return Z + corrections


def _is_constant(fom: MatrixModel, weights: Array) -> Array:
    """For each column: whether that sum of equations is linear in x and free of the input."""
    sources = [*fom.affine["B"].values(), *(term.into for term in fom.terms)]
    is_constant = np.ones(weights.shape[1], dtype=bool)
    for source in sources:
        scale = abs(source).T @ np.abs(weights)
        is_constant &= (np.abs(source.T @ weights) <= _CANCELLED * scale).all(axis=0)
    return is_constant


def _with_equations_in_outputs(fom: MatrixModel, Z: Array) -> MatrixModel:
    weights = sp.csr_array(Z.T)
    parts = fom.parts()
    for output, equation in (("C", "A"), ("D", "B"), ("output_offset", "constant")):
        added = fom.affine[equation].map(lambda part: weights @ part)
        parts[output] = fom.affine[output].plus(added).as_given()
    terms = [replace(term, into=weights @ term.into) for term in fom.nonlinear]
    terms += [
        _quadratic_form(fom, Z, int(output))
        for output in np.flatnonzero(Z.any(axis=0))
        if fom.products
    ]
    parts["output_terms"] = [*fom.output_terms, *(term for term in terms if abs(term.into).sum())]
    return MatrixModel(**parts)


def _quadratic_form(fom: MatrixModel, Z: Array, output: int) -> Term:
    """z^T H (x kron x) as the sum of x_i (Q x)_i, which has n points and not one a product."""
    assert fom.products is not None
    n, products = fom.n_states, fom.products
    entries = products.into.T @ Z[:, output]
    Q: Matrix = sp.csr_array((entries, (products.first, products.second)), shape=(n, n))
    points = np.unique(products.first)
    into = np.zeros((fom.n_outputs, len(points)))
    into[output] = 1
    a, b = (unused_name(name, fom.mu) for name in "ab")
    return Term(f"{a} * {b}", {a: sp.eye_array(n, format="csr")[points], b: Q[points]}, into)
