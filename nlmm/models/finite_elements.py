"""The bases of scikit-fem as matrices at quadrature points, for weak forms that can be traced."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError


@dataclass(frozen=True)
class Quadrature:
    """A finite-element basis at its Q quadrature points. The last axis of a field runs over these.

    Attributes
    ----------
    weights : array, shape (Q,)
        The area or volume that each point stands for.
    points : array, shape (dimensions, Q)
        The coordinates of the points.
    normals : array, shape (dimensions, Q), or None
        The outward normals, for a basis on facets.
    shape : tuple
        That of a field at one point: () for a scalar element, (components,) for a vector element.
    values, gradients : sparse matrix
        They take a field's coefficients to `value` and `gradient`, flattened. An element without
        a gradient has None.
    points_a_cell : int
        So many points in a row belong to one cell or facet.
    """

    weights: Array
    points: Array
    normals: Array | None
    shape: tuple[int, ...]
    values: Matrix
    gradients: Matrix | None
    points_a_cell: int

    def value(self, coefficients: Any) -> Any:
        """A field at the points: shape (Q,), or (components, Q) for a vector element."""
        return (self.values @ self._checked(coefficients)).reshape(self._of_values)

    def gradient(self, coefficients: Any) -> Any:
        """Its gradient: shape (dimensions, Q), or (components, dimensions, Q)."""
        return (self._gradients @ self._checked(coefficients)).reshape(self._of_gradients)

    def against_values(self, source: Any) -> Any:
        """For each basis function v, the integral of source . v. `source` is like a `value`."""
        return self.values.T @ self._weighted(source, self._of_values)

    def against_gradients(self, flux: Any) -> Any:
        """For each basis function v, the integral of flux : grad v. `flux` is like a `gradient`."""
        return self._gradients.T @ self._weighted(flux, self._of_gradients)

    def mass(self, density: Any = 1.0) -> Matrix:
        """The mass matrix, for a density that is a number or has one value a point."""
        weights = sp.diags_array(self._weighted(density, self._of_values))
        return sp.csr_array(self.values.T @ weights @ self.values)

    def lumped_mass(self, density: Any = 1.0) -> Array:
        """The diagonal of a mass matrix that is positive for elements of any degree.

        Each cell shares its mass among its nodes as the diagonal of its own mass matrix does
        (Hinton, Rock and Zienkiewicz). The rows' sums of quadratic elements are not all positive.
        """
        weights = self._weighted(density, self._of_values)
        cells = np.arange(len(weights)) // self.points_a_cell  # each component has its own
        of_cells = sp.csr_array((weights, (cells, np.arange(len(weights)))))
        diagonals = of_cells @ self.values.power(2)
        traces = diagonals.sum(axis=1)
        factors = np.divide(of_cells.sum(axis=1), traces, out=0 * traces, where=traces != 0)
        return factors @ diagonals

    @property
    def _of_values(self) -> tuple[int, ...]:
        return (*self.shape, len(self.weights))

    @property
    def _of_gradients(self) -> tuple[int, ...]:
        return (*self.shape, *self.points.shape)

    @property
    def _gradients(self) -> Matrix:
        if self.gradients is None:
            raise InputError("this element has no gradient")
        return self.gradients

    def _checked(self, coefficients: Any) -> Any:
        count = self.values.shape[1]
        if np.shape(coefficients) != (count,):
            raise InputError(
                f"expected a coefficient for each of the {count} basis functions, the fixed ones "
                f"included, but got an array of shape {np.shape(coefficients)}"
            )
        return coefficients

    def _weighted(self, field: Any, shape: tuple[int, ...]) -> Any:
        """The field times the weights, flattened. A scalar stands for all components."""
        given = np.shape(field)
        is_scalar = given in ((), shape[-1:])
        is_uniform = given == (*shape[:-1], 1)
        if not (given == shape or is_scalar or is_uniform):
            raise InputError(f"expected a field of shape {shape}, but got one of shape {given}")
        return (field * np.broadcast_to(self.weights, shape)).ravel()


def quadrature(basis: Any) -> Quadrature:
    """The values, gradients and weights of a scikit-fem basis at its quadrature points.

    With these a nonlinear weak form is a few lines of NumPy, which `trace` can follow.

    Parameters
    ----------
    basis : skfem.Basis or skfem.FacetBasis
        On cells or facets, or on some of them, with a scalar or a vector element.

    Returns
    -------
    Quadrature
        Its methods `value(x)` and `gradient(x)` evaluate a field at the points.
        `against_values(source)` and `against_gradients(flux)` integrate against each basis
        function and its gradient, `mass(density)` is the mass matrix, and
        `lumped_mass(density)` a positive diagonal in its place. It also has the
        `weights`, `points` and `normals`, and the sparse matrices `values` and `gradients`.

    Raises
    ------
    InputError
        If `basis` is not a basis of scikit-fem, or has several fields.

    Examples
    --------
    Conduction with the conductivity 1 + T^2:

    >>> import nlmm, skfem
    >>> basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP1())
    >>> cells = nlmm.quadrature(basis)
    >>> def f(T, u):
    ...     flux = (1 + cells.value(T) ** 2) * cells.gradient(T)
    ...     return cells.against_values(u[0]) - cells.against_gradients(flux)
    >>> nlmm.trace(f, basis.N, 1, E=cells.mass(), output=lambda T: T[0])
    <MatrixModel: 25 states, 1 inputs, 1 outputs>
    """
    import skfem  # only now, since most models do without it

    if not isinstance(basis, skfem.AbstractBasis):
        raise InputError(f"expected a Basis or FacetBasis of scikit-fem, but got {basis!r:.60}")
    if len(basis.basis[0]) != 1:
        raise InputError(
            "this basis has several fields; take basis.with_element(element) for each of "
            "basis.elem.elems in turn"
        )
    functions = [fields[0] for fields in basis.basis]
    points = np.array(basis.global_coordinates())
    normals = getattr(basis, "normals", None)
    slopes = [function.grad for function in functions]
    return Quadrature(
        weights=np.array(basis.dx).ravel(),
        points=points.reshape(len(points), -1),
        normals=None if normals is None else np.array(normals).reshape(len(points), -1),
        shape=functions[0].shape[:-2],
        values=_at_points(functions, basis),
        gradients=None if slopes[0] is None else _at_points(slopes, basis),
        points_a_cell=functions[0].shape[-1],
    )


def _at_points(local: list[Array], basis: Any) -> Matrix:
    """The matrix of these values, which have shape (..., cells, points) for each local function."""
    shape = local[0].shape
    rows = math.prod(shape)
    entries = np.stack([np.asarray(values) for values in local], axis=-1)
    columns = np.broadcast_to(basis.element_dofs.T[:, None, :], entries.shape)
    starts = len(local) * np.arange(rows + 1)
    matrix = sp.csr_array((entries.ravel(), columns.flatten(), starts), shape=(rows, basis.N))
    matrix.eliminate_zeros()  # each function of a vector element has only one component
    matrix.sum_duplicates()
    return matrix
