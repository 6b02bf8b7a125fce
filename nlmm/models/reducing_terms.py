"""Terms that take a sum or a maximum over all their points, as a hot spot does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense, scaled
from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import REDUCTIONS
from nlmm.expressions.ties import direction
from nlmm.models.terms import PointwiseTerm, Term


def read_term(term: Term, n_inputs: int, mu: Mapping[str, float]) -> PointwiseTerm:
    """A checked term with its expression read."""
    reduces = any(name in str(term.expression) for name in REDUCTIONS)
    return (ReducingTerm if reduces else PointwiseTerm)(term, n_inputs, mu)


class ReducingTerm(PointwiseTerm):
    """Each reduction is one more variable of g, the same at all points. No sample gives it."""

    reduces = True

    def _variables(self, x: Array, u: Array) -> list[Any]:
        variables = super()._variables(x, u)
        shape = (self.n_points, *np.shape(x)[1:])
        for reduction in self.g.reductions:
            values = np.broadcast_to(reduction.operand(*variables), shape)
            variables.append(REDUCTIONS[reduction.kind].numpy(values, axis=0))
        return variables

    def add_jacobian(self, J: Matrix, x: Array, u: Array) -> Matrix:
        own = self._derivative(self.into, self._variables(x, u), self.state_arguments, {}, len(x))
        return J + (sp.csr_array(own) if sp.issparse(J) else dense(own))

    def input_slopes(self, x: Array, u: Array) -> Array:
        of_scalars = dict(zip(self.input_variables, np.eye(len(u)), strict=True))
        each = sp.eye_array(self.n_points, format="csr")
        return dense(self._derivative(each, self._variables(x, u), self.inputs, of_scalars, len(u)))

    def _derivative(
        self,
        left: Matrix,
        variables: list[Any],
        of_vectors: Mapping[str, Matrix],
        of_scalars: Mapping[str, Array],
        size: int,
    ) -> Matrix:
        """left @ dg, given the derivatives of some arguments and of some scalars."""
        of_scalars = dict(of_scalars)

        def chain_rule(left: Matrix, g: Expression) -> Matrix:
            known = {**of_vectors, **of_scalars}
            gradient = g.gradient(list(known), finite=True)
            slopes = gradient(
                variables, lambda: [part @ direction(size) for part in known.values()]
            )
            total = sp.csr_array((left.shape[0], size))
            for name, slope in zip(known, slopes, strict=True):
                slope = np.broadcast_to(slope, self.n_points)
                if name in of_vectors:
                    total = total + scaled(left, None, slope) @ of_vectors[name]
                else:
                    column = sp.csr_array((left @ slope)[:, None])
                    total = total + column @ sp.csr_array(of_scalars[name][None])
            return total

        for reduction in self.g.reductions:
            values = np.broadcast_to(reduction.operand(*variables), self.n_points)
            weights = REDUCTIONS[reduction.kind].slopes(values)
            of_scalars[reduction.name] = dense(chain_rule(weights[None], reduction.operand))[0]
        return chain_rule(left, self.g)
