"""Chaturantabut and Sorensen's DEIM, as a baseline for the fitted one.

Each nonlinear term g is replaced by U (P^T U)^-1 P^T g. U is the POD basis of its values in the
FOM's training runs, and P picks the points at which the greedy algorithm interpolates them.
"""

import numpy as np

from nlmm.arrays import Array, dense, times
from nlmm.errors import NumericalError
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.terms import PointwiseTerm, Term
from nlmm.options import Count
from nlmm.progress import progress
from nlmm.roms import galerkin
from nlmm.roms.hyper_reduction.fitting import pivoted_lu
from nlmm.roms.interface import Basis, Builder, Traits, require_matrix_model
from nlmm.roms.snapshots import Snapshots


class Options(galerkin.Options):
    deim_points: Count | None = None
    """Points for each term, up to the rank of its snapshots. By default, the order of the ROM."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        require_matrix_model(fom, "rom: classical_deim")


TRAITS = Traits(takes_singular_mass=True)


def rom(fom: MatrixModel, basis: Basis, snapshots: Snapshots, options: Options) -> Builder:
    def build(order: int) -> Model:
        V, W = basis.sides(order)

        def interpolated(term: PointwiseTerm, tests: Array | None) -> Term:
            if term.reduces:  # a maximum or a sum over the points needs them all
                return term.projected(V, fom.x0, tests)
            U = _modes(fom, term, snapshots)[:, : options.deim_points or order]
            points = pivoted_lu(np.array(U, order="F"))[1][: U.shape[1]]
            tested = dense(times(term.into, U))
            if tests is not None:
                tested = tests.T @ tested
            return term.restricted(V, fom.x0, points, np.linalg.solve(U[points].T, tested.T).T)

        return MatrixModel(
            **fom.linear_parts(V, W),
            nonlinear=[interpolated(term, W) for term in fom.expression_terms],
            output_terms=[interpolated(term, None) for term in fom.terms_of_output],
        ).as_rom_of(fom, V, W)

    return build


def _modes(fom: Model, term: PointwiseTerm, snapshots: Snapshots) -> Array:
    """The POD of the term's values. One run at a time is added, so that only one is in memory."""
    carried = np.zeros((term.n_points, 0))
    for each in progress(snapshots.runs, "DEIM's snapshots"):
        at_mu = term.at(fom.mu | dict(each.run.mu))
        values = np.hstack([carried, at_mu.values(each.states[...].T, each.run.inputs.T)])
        if not np.isfinite(values).all():
            raise NumericalError("a nonlinear term is not finite at a training state")
        U, sigma, _ = svd(values.__getitem__, len(values), lambda s: max(1, numerical_rank(s)))
        carried = U * sigma[: U.shape[1]]
    return U
