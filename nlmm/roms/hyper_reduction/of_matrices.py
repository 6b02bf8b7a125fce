"""The hyper-reduced ROMs of a MatrixModel. They are MatrixModels again."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_real, dense, times
from nlmm.expressions import formulas
from nlmm.models.affine import FIXED, Affine
from nlmm.models.matrix_model import MatrixModel, unused_name
from nlmm.models.model import Model
from nlmm.models.terms import PointwiseTerm, Term
from nlmm.roms.hyper_reduction.fitting import Block, Fit, fit
from nlmm.roms.hyper_reduction.sampling import Design
from nlmm.roms.hyper_reduction.tangents import Tangent, tangents
from nlmm.roms.interface import Samples


@dataclass(frozen=True)
class _Side:
    """The constructor's names for the parts of the equations, or of the outputs."""

    of_states: str
    of_inputs: str
    constant: str
    terms: str


_EQUATIONS = _Side("A", "B", "constant", "nonlinear")
_OUTPUTS = _Side("C", "D", "output_offset", "output_terms")


def values_at(term: Term, read: PointwiseTerm, samples: Samples) -> Array:
    """g of a term that `read` has restricted, with a row for each point and a column a sample."""
    arguments = []
    for name, offset in term.offsets.items():
        z = offset[:, None]
        if name in read.state_arguments:
            z = np.hstack([term.arguments[name], z]) @ _with_one(samples.q)
        if name in term.inputs:
            z = z + term.inputs[name] @ samples.u.T
        arguments.append(z)
    values = read.g(*arguments, *samples.u.T, *samples.mu.T)
    return np.broadcast_to(values, (term.into.shape[1], len(samples)))


def _with_one(q: Array) -> Array:
    return np.vstack([q.T, np.ones(len(q))])


class _ProjectedTerm:
    """A term in the reduced states. Without W it belongs to the outputs, which are not tested."""

    def __init__(
        self, term: PointwiseTerm, x0: Array, V: Array, W: Array | None, usual: Samples
    ) -> None:
        self.term = term
        self.side = _OUTPUTS if W is None else _EQUATIONS
        self.tangents: Sequence[Tangent] = []
        if not term.reduces:
            self.tangents = tangents(term, x0, usual.u[0], usual.mu[0])
        self.is_affine = not term.reduces and all(tangent.is_whole for tangent in self.tangents)
        self._x0 = x0
        self._V = V
        self._W = W
        self._transposed: Matrix = term.into.T
        if sp.issparse(term.into):
            self._transposed = sp.csr_array(self._transposed)

    def tested(self, points: Array | slice) -> Array:
        rows = self._transposed[points]
        return dense(rows) if self._W is None else times(rows, self._W)

    def restricted(self, points: Array | slice, into: Array) -> Term:
        return self.term.restricted(self._V, self._x0, points, into)

    def is_kept_whole(self, count: int) -> bool:
        """Whether all its points cost no more than `count` of them and their weights."""
        if self.term.reduces:  # no sample of the points gives their maximum
            return True
        n_outputs = self.term.into.shape[0] if self._W is None else 0
        return not self.is_affine and self.term.n_points <= max(count, n_outputs)

    def _tangent_rows(self, part: Term, points: Array | slice) -> Array:
        """For each tangent the columns for q, if it has any slope, and one for its value."""
        columns = []
        for tangent in self.tangents:
            if tangent.slopes:
                slopes = tangent.slopes.items()
                columns.append(sum(s[points, None] * part.arguments[name] for name, s in slopes))
            columns.append(tangent.value[points, None])
        return np.hstack(columns)

    def _features(self, samples: Samples) -> Array:
        rows = []
        for tangent in self.tangents:
            coefficient = tangent.coefficient(*samples.u.T, *samples.mu.T)
            factors = _with_one(samples.q) if tangent.slopes else np.ones((1, len(samples)))
            with np.errstate(all="ignore"):
                rows.append(coefficient * factors)
        return np.vstack(rows)

    @functools.cached_property
    def projected_tangents(self) -> Array:
        everywhere = slice(None)
        tested = self.tested(everywhere)
        return tested.T @ self._tangent_rows(self.restricted(everywhere, tested.T), everywhere)

    def fitted(self, design: Design, most: int) -> Fit:
        def block_at(points: Array) -> Block:
            tested = self.tested(points)
            part = self.restricted(points, tested.T)
            values = values_at(part, self.term, design.samples)
            return Block(values, self._tangent_rows(part, points), tested)

        features = self._features(design.samples)
        return fit(block_at, self.term.n_points, features, design.weights, most)


class MatrixReduction:
    """The ROMs on one pair of bases. `usual` has the u and mu at which tangents are taken."""

    def __init__(self, fom: MatrixModel, V: Array, W: Array, usual: Samples) -> None:
        self._fom = fom
        self._order = V.shape[1]
        self._linear = fom.linear_parts(V, W)
        self._terms = [_ProjectedTerm(t, fom.x0, V, W, usual) for t in fom.expression_terms]
        self._terms += [_ProjectedTerm(t, fom.x0, V, None, usual) for t in fom.terms_of_output]

    def is_exact(self, count: int) -> bool:
        """Whether the ROM with so many points is the Galerkin ROM."""
        return all(term.is_affine or term.is_kept_whole(count) for term in self._terms)

    def fitted(self, design: Callable[[], Design], most: int) -> Callable[[int], Model]:
        """The ROM as a function of the number of points a term, up to `most`."""

        @functools.cache
        def fit_of(term: _ProjectedTerm) -> Fit:
            return term.fitted(design(), most)

        return functools.partial(self._rom, fit_of)

    def _rom(self, fit_of: Callable[[_ProjectedTerm], Fit], count: int) -> Model:
        parts = _Parts(self._fom, self._order, self._linear)
        for term in self._terms:
            if term.is_affine:
                parts.add_tangents(term, term.projected_tangents)
            elif term.is_kept_whole(count):
                parts.add_term(term.side, term.restricted(slice(None), term.tested(slice(None)).T))
            else:
                found = fit_of(term).interpolant(count)
                parts.add_tangents(term, found.correction)
                if len(found.points):
                    parts.add_term(term.side, term.restricted(found.points, found.weights))
        return MatrixModel(**parts.arguments())


class _Parts:
    """A ROM's constructor arguments, as its terms are added."""

    def __init__(self, fom: MatrixModel, order: int, linear: dict[str, Any]) -> None:
        self._mu = fom.mu
        self._order = order
        self._n_inputs = fom.n_inputs
        self._parts = linear | {"nonlinear": [], "output_terms": []}
        self._with_inputs: dict[tuple[_Side, str], Array] = {}  # the columns for q and for 1

    def add_term(self, side: _Side, term: Term) -> None:
        self._parts[side.terms].append(term)

    def _add_matrix(self, name: str, coefficient: str, matrix: Array) -> None:
        if matrix.any():
            present = Affine.checked(self._parts[name], name, self._mu, as_real)
            self._parts[name] = present.plus({coefficient: matrix})

    def add_tangents(self, term: _ProjectedTerm, columns: Array) -> None:
        for tangent in term.tangents:
            width = self._order + 1 if tangent.slopes else 1
            own = np.pad(columns[:, :width], ((0, 0), (self._order + 1 - width, 0)))
            columns = columns[:, width:]
            text = tangent.coefficient.text
            inputs = term.term.input_variables
            if tangent.coefficient.used_variables.isdisjoint(inputs):
                self._add_matrix(term.side.of_states, text, own[:, :-1])
                self._add_matrix(term.side.constant, text, own[:, -1])
                continue
            if text in inputs:
                of_inputs = np.outer(own[:, -1], np.eye(self._n_inputs)[inputs.index(text)])
                self._add_matrix(term.side.of_inputs, FIXED, of_inputs)
                own[:, -1] = 0
            key = term.side, text
            self._with_inputs[key] = self._with_inputs.get(key, 0) + own

    def arguments(self) -> dict[str, Any]:
        z = unused_name("z", self._mu)
        for (side, coefficient), columns in self._with_inputs.items():
            used = columns.any(axis=0)
            if used.any():
                selection = np.eye(self._order + 1)[used]
                both = formulas.product([formulas.read(coefficient), formulas.text(z)])
                text = formulas.written(both, {}, self._mu)
                product = Term(text, {z: selection[:, :-1]}, columns[:, used])
                self.add_term(side, replace(product, offsets={z: selection[:, -1]}))
        return self._parts
