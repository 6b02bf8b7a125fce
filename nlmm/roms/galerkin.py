"""Projection: W^T E V q' = W^T f(x0 + V q, u). Exact, but each step still costs O(n)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from nlmm.models.arrays import Array, Matrix, dense
from nlmm.models.function_model import ProjectedModel
from nlmm.models.matrix_model import MatrixModel, Term
from nlmm.models.model import Lift, Model
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder
from nlmm.solvers.factorization import factorize


class Options(interface.Options):
    projection: Literal["descriptor", "explicit"] = "descriptor"
    """`descriptor` gives V^T E V q' = V^T f; `explicit` is the paper's q' = V^T E^-1 f."""


def rom(fom: Model, basis: Basis, options: Options) -> Builder:
    return lambda order: project(fom, *sides(fom, basis, order, options))


def sides(fom: Model, basis: Basis, order: int, options: Options) -> tuple[Array, Array]:
    """V and W of that order. A basis with a W of its own has already chosen the projection."""
    V = np.ascontiguousarray(basis.V[:, :order])
    if basis.W is not None:
        return V, basis.W[:, :order]
    if options.projection == "explicit":
        return V, factorize(fom.E).solve(V, transpose=True)
    return V, V


def project(fom: Model, V: Array, W: Array) -> Model:
    if not isinstance(fom, MatrixModel):
        return ProjectedModel(fom, V, W)
    terms = [restrict(fom, term, V, slice(None), W.T @ term.into) for term in fom.nonlinear]
    return project_matrices(fom, V, W, terms)


def times(G: Matrix, V: Array) -> Array:
    """G @ V. scipy would first copy all of a column-major V, even for a few rows of G."""
    if not sp.issparse(G) or V.flags.c_contiguous:
        return G @ V
    used, columns = np.unique(G.indices, return_inverse=True)
    return sp.csr_array((G.data, columns, G.indptr), shape=(G.shape[0], len(used))) @ V[used]


def restrict(fom: MatrixModel, term: Term, V: Array, points: Array | slice, into: Array) -> Term:
    """A term as a function of q, at some of its points."""
    arguments = {name: G[points] @ V for name, G in term.arguments.items()}
    offsets = zip(term.arguments, fom._arguments(term, fom.x0), strict=True)
    return Term(term.expression, arguments, into, {name: z[points] for name, z in offsets})


def project_matrices(
    fom: MatrixModel, V: Array, W: Array, terms: Sequence[Term], linear: Array | float = 0.0
) -> MatrixModel:
    """The projected linear part, plus terms and a `linear` one that are reduced already."""
    parts = linear_parts(fom, V, W)
    reduced = MatrixModel(**parts | {"A": parts["A"] + linear}, nonlinear=terms)
    reduced._lift = Lift(V, fom.x0)
    return reduced


def linear_parts(fom: MatrixModel, V: Array, W: Array) -> dict[str, Any]:
    return {
        "E": W.T @ (fom.E @ V),
        "A": W.T @ (fom.A @ V),
        "B": W.T @ fom.B,
        "C": fom.C @ V,
        "D": dense(fom.D),
        "constant": (fom.A @ fom.x0 + fom.constant) @ W,
        "output_offset": fom.C @ fom.x0 + fom.output_offset,
    }
