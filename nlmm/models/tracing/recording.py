"""`trace`: call a NumPy function on traced arrays, and build the model that it describes."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.errors import InputError
from nlmm.expressions import formulas
from nlmm.models.function_model import FunctionModel, takes
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model

# Importing these registers how NumPy's functions are followed.
from nlmm.models.tracing import elementwise, products, rearranging, small_matrices, sums  # noqa: F401  # isort: skip
from nlmm.models.tracing import whole_fields
from nlmm.models.tracing.checks import Check, Recording
from nlmm.models.tracing.equations import Equations, equations
from nlmm.models.tracing.following import Follower
from nlmm.models.tracing.forms import VARIABLES, Form, Key
from nlmm.models.tracing.refusals import explained
from nlmm.models.tracing.traced import Traced


def trace(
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
    restrict: Callable[..., Any] | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    field_names: Sequence[str] | None = None,
    points: Any = None,
    input_units: Sequence[str] | None = None,
    output_units: Sequence[str] | None = None,
) -> MatrixModel:
    """Turn the model E x' = f(x, u), y = output(x), written in plain NumPy, into a `MatrixModel`.

    Each function is called with arrays that record what is done to them, and then with
    numbers, to check the result. The model has the exact Jacobian, can be reduced with DEIM, and
    has ROMs that can be saved and exported without your code.

    Parameters
    ----------
    f : callable
        `f(x, u)` returns n values. With `mu` it is `f(x, u, mu)`, where `mu` is a mapping.
    n_states, n_inputs : int
        The lengths n of x and m of u. There may be no inputs.
    jacobian, sparsity, restrict : optional
        Not needed, and not used. They are accepted so that `trace` can take the place of
        `FunctionModel` in any call.
    output : callable or matrix, optional
        A matrix C, or a function of x, of (x, u) or of (x, u, mu). It is traced like f, and may
        be nonlinear. Without it every state is an output.
    E, x0, fields, mu : optional
        The mass matrix, the initial state, the sizes of the fields, and the free parameters with
        their default values, as for `FunctionModel`. `x0` also tells the check how large the
        states are.
    input_names, output_names, field_names, input_units, output_units, points : optional
        Labels and coordinates for reports and exports, as for `FunctionModel`.

    Returns
    -------
    MatrixModel
        What is linear is in its matrices, and the rest is in its terms.

    Raises
    ------
    InputError
        If a function does something that cannot be followed, such as sorting the state.
        The message gives the line and what to write instead. Also if the traced model does not
        give the function's values.

    Examples
    --------
    A rod whose conductivity grows with its temperature, and whose left end follows the input:

    >>> import nlmm, numpy as np
    >>> def f(T, u, mu):
    ...     T = np.concatenate([u, T, T[-1:]])
    ...     conductivity = mu["k"] * (1 + (T[1:] + T[:-1]) / 2)
    ...     return np.diff(conductivity * np.diff(T))
    >>> rod = nlmm.trace(f, 3, 1, output=np.mean, mu={"k": 2})
    >>> rod.jacobian(np.zeros(3), np.zeros(1))
    array([[-4.,  2.,  0.],
           [ 2., -4.,  2.],
           [ 0.,  2., -2.]])
    """
    common: dict[str, Any] = {"E": E, "x0": x0, "fields": fields, "mu": mu, "points": points}
    common |= {"input_names": input_names, "output_names": output_names, "field_names": field_names}
    common |= {"input_units": input_units, "output_units": output_units}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        plain = FunctionModel(f, n_states, n_inputs, output=output, **common)

    at_start = plain.x0, np.zeros(plain.n_inputs)
    followers = {"f": Follower(f, 3 if plain.mu else 2, functools.partial(plain.rhs, *at_start))}
    if callable(output):
        count = next(count for count in (1, 2, 3) if takes(output, count))
        followers["output"] = Follower(output, count, functools.partial(plain.output, *at_start))
    record = functools.partial(_record, plain, followers, common)
    recording = record()
    Check(plain, recording, record).run()
    traced = recording.equations
    if traced["f"].is_nearly_full:  # only now, as in a dense product one NaN spoils all entries
        return _model(traced | {"f": traced["f"].densified()}, plain, common)
    return recording.model


def _record(
    plain: FunctionModel, followers: Mapping[str, Follower], common: Mapping[str, Any]
) -> Recording:
    traced = {name: _equations(follower, name, plain) for name, follower in followers.items()}
    if traced["f"].size != plain.n_states:
        raise InputError(f"f(x, u) returned {traced['f'].size} values for {plain.n_states} states")
    return Recording(_model(traced, plain, common), traced)


def _model(
    traced: Mapping[str, Equations], plain: FunctionModel, common: Mapping[str, Any]
) -> MatrixModel:
    outputs = traced["output"].as_outputs() if "output" in traced else {"C": plain.output_matrix}
    return MatrixModel(**traced["f"].as_f(), **outputs, **common)


def _equations(follower: Follower, name: str, model: Model) -> Equations:
    n, m = model.n_states, model.n_inputs
    identity = sp.eye_array(n + m, format="csr")
    both = Traced.of(Form(n + m, {Key(formulas.ONE, VARIABLES): identity}), (n + m,))

    def arguments() -> list[Any]:
        ones = np.ones(1)
        mu = {key: Traced.of(Form.constant(ones, formulas.text(key)), ()) for key in model.mu}
        return [both[:n].flatten(), both[n:].flatten(), mu]

    with explained(name), whole_fields.tracing(name == "output"), np.errstate(all="ignore"):
        form = follower.result(arguments, n)
        whole_fields.check_coupling(form)
    return equations(form, name, n, m, model.mu)
