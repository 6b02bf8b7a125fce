"""Models given by Python functions."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix
from nlmm.errors import InputError
from nlmm.models.analyticity import is_analytic
from nlmm.models.black_box import BlackBox, RowFunction
from nlmm.models.differences import Differences


class FunctionModel(BlackBox):
    """The model E x' = f(x, u), y = output(x), given by Python functions.

    Its ROMs keep calling these functions. If f is plain NumPy, `trace` takes the same arguments
    and gives a model whose ROMs are faster and need none of your code.

    Parameters
    ----------
    f : callable
        `f(x, u)` returns n values. With `mu` it is `f(x, u, mu)`, where `mu` is a mapping.
    n_states, n_inputs : int
        The lengths n of x and m of u. There may be no inputs.
    jacobian : callable, optional
        Returns df/dx, dense or sparse, for the arguments of `f`. By default it is found by
        finite differences.
    sparsity : matrix, shape (n, n), optional
        Nonzero wherever df/dx can be. Differences then take a few calls of `f` instead of n.
    E : matrix or mapping {coefficient: matrix}, optional
        The identity by default. It may be singular.
    output : callable or matrix, optional
        `output(x)`, `output(x, u)` or `output(x, u, mu)`, or a matrix C. By default the outputs
        are the states.
    x0 : vector, shape (n,), optional
        The initial state, zero by default.
    fields : list of int, optional
        The sizes of the physical fields that are stacked in x.
    mu : mapping from str to float, optional
        The parameters that stay free, in ROMs too, and their default values.
    restrict : callable, optional
        Makes DEIM possible. `restrict(rows)` returns `(needed, g)`, the indices of some states
        and a function with `g(x[needed], u) == f(x, u)[rows]`. With `mu`, `g` takes that too.
    input_names, output_names, field_names : list of str, optional
        For results and reports.
    input_units, output_units : list of str, optional
        Such as "K" or "kg/s". They go into FMUs, and a signal file that states other units
        gives a notice. Nothing is converted.
    points : array, shape (n, dimensions), optional
        The coordinates of each state, for figures.

    Raises
    ------
    InputError
        If the sizes do not fit, or a function does not take these arguments.

    Examples
    --------
    >>> import nlmm, numpy as np
    >>> def f(x, u, mu):
    ...     return np.array([x[1], u[0] - mu["g"] * np.sin(x[0])])
    >>> pendulum = nlmm.FunctionModel(f, 2, 1, output=lambda x: x[0], mu={"g": 9.81})
    >>> pendulum.at({"g": 1.62}).rhs(np.array([np.pi / 2, 0]), np.zeros(1))
    array([ 0.  , -1.62])
    """

    def __init__(
        self,
        f: Callable[..., Any],
        n_states: int,
        n_inputs: int,
        *,
        jacobian: Callable[..., Matrix] | None = None,
        sparsity: Matrix | None = None,
        E: Matrix | None = None,
        output: Callable[..., Any] | Matrix | None = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
        mu: Mapping[str, float] | None = None,
        restrict: Callable[[Array], tuple[Any, Callable[..., Any]]] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        field_names: Sequence[str] | None = None,
        points: Any = None,
        input_units: Sequence[str] | None = None,
        output_units: Sequence[str] | None = None,
    ) -> None:
        super().__init__(n_states, n_inputs, E, x0, fields, mu)
        n = self.n_states
        self.f = f
        self._f = self._caller(f, "f", counts=[3] if self.mu else [2])
        self._jacobian = None if jacobian is None else self._caller(jacobian, "jacobian")
        self.has_jacobian = jacobian is not None
        self.has_cheap_jacobian = jacobian is not None or sparsity is not None
        is_coloured = sparsity is not None and jacobian is None
        pattern = as_matrix(sparsity, "sparsity", n, n) if is_coloured else None
        self._differences = Differences(pattern, self.fields)
        if restrict is not None and not callable(restrict):
            raise InputError(f"restrict must be a function of the rows, not {restrict!r:.60}")
        self._restrict = restrict
        self.can_restrict = restrict is not None
        if callable(output):
            self._h = self._caller(output, "output", counts=[1, 2, 3] if self.mu else [1, 2])
            with np.errstate(all="ignore"):
                self.n_outputs = len(self.output(self.x0, np.zeros(self.n_inputs)))
        else:
            C = sp.eye_array(n, format="csr") if output is None else output
            self.output_matrix = as_matrix(C, "output", None, n)
            self.n_outputs = self.output_matrix.shape[0]
        self.label(input_names, output_names, field_names, points, input_units, output_units)

    def _caller(self, function: Any, name: str, counts: Sequence[int] = ()) -> RowFunction:
        """Calls a user's function with as many of x, u and mu as the first count that it takes."""
        counts = counts or ([3, 2] if self.mu else [2])
        count = next((count for count in counts if takes(function, count)), None)
        if count is None:
            forms = [f"{name}({', '.join(['x', 'u', 'mu'][:count])})" for count in counts]
            raise InputError(f"{name} must be a function that is called as {' or '.join(forms)}")
        return functools.partial(_call, function, count)

    @functools.cached_property
    def is_analytic(self) -> bool:
        n = self.n_states

        def of_both(point: Array) -> Array:
            if self._jacobian is not None and np.iscomplexobj(point):
                self.jacobian(point[:n], point[n:])  # which must take complex numbers too
            return self.rhs(point[:n], point[n:])

        return is_analytic(of_both, np.concatenate([self.x0, np.zeros(self.n_inputs)]))

    # Results are copied, since a user's function may return the same array each time.
    def rhs(self, x: Array, u: Array) -> Array:
        f = np.array(self._f(x, u, self.mu)).ravel()
        if len(f) != self.n_states:
            raise InputError(f"f(x, u) returned {len(f)} values for {self.n_states} states")
        return f

    def jacobian(self, x: Array, u: Array) -> Matrix:
        if self._jacobian is None:
            return self._differences(lambda moved: self.rhs(moved, u), x)
        given = self._jacobian(x, u, self.mu)
        J = sp.csr_array(given, copy=True) if sp.issparse(given) else np.array(given, ndmin=2)
        if J.shape != (self.n_states, self.n_states):
            raise InputError(f"jacobian(x, u) has shape {J.shape} for {self.n_states} states")
        return J

    def output(self, x: Array, u: Array) -> Array:
        if self.output_matrix is not None:
            return self.output_matrix @ x
        return np.array(self._h(x, u, self.mu), dtype=float).ravel()

    def restricted(self, rows: Array) -> tuple[Array, RowFunction]:
        if self._restrict is None:
            return super().restricted(rows)
        returned = self._restrict(np.array(rows))
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError("restrict(rows) must return two things: the needed states, and g")
        needed = np.asarray(returned[0])
        is_index = needed.ndim == 1 and needed.dtype.kind in "iu"
        if not is_index or not ((needed >= 0) & (needed < self.n_states)).all():
            raise InputError(
                "restrict(rows) must return the needed states as a list of indices "
                f"from 0 to {self.n_states - 1}"
            )
        return needed, functools.partial(_call_rows, self._caller(returned[1], "g"), len(rows))


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many positional arguments."""
    if not callable(function):
        return False
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        return True
    return True


def _call(
    function: Callable[..., Any], count: int, x: Array, u: Array, mu: Mapping[str, float]
) -> Any:
    """It gets copies, so it may work in place."""
    return function(*(np.array(x), np.array(u), dict(mu))[:count])


def _call_rows(g: RowFunction, count: int, x: Array, u: Array, mu: Mapping[str, float]) -> Array:
    values = np.array(g(x, u, mu)).ravel()
    if len(values) != count:
        raise InputError(f"the g of restrict(rows) returned {len(values)} values for {count} rows")
    return values
