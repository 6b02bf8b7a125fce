"""`from_casadi`: the equations that CasADi's integrators take, as a MatrixModel."""

import itertools
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import as_real, as_vector
from nlmm.errors import InputError, UnsupportedError, listed, suggestion
from nlmm.io.symbolic.assembly import Description
from nlmm.models.affine import checked_mu
from nlmm.models.matrix_model import MatrixModel

_SYMBOLS = ("x", "z", "u", "p", "t")
_RESULTS = ("ode", "alg", "y")
_REFUSED = {
    "quad": "make each integral a state, and an output if you need it",
    "zero": "events are not followed",
}
_INDICES = re.compile(r"[_\d]+$")


def from_casadi(
    dae: Any,
    *,
    x0: Any = None,
    z0: Any = None,
    mu: Mapping[str, Any] | None = None,
    fields: Sequence[int] | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    field_names: Sequence[str] | None = None,
) -> MatrixModel:
    """Convert the CasADi model x' = ode, 0 = alg, with the outputs y, into a `MatrixModel`.

    Parameters
    ----------
    dae : dict or casadi.Function
        An integrator's dictionary of SX or MX, or a function whose inputs and outputs have the
        same names. It needs `x` and `ode`, and may have `z`, `alg`, the inputs `u`, the parameters
        `p`, the time `t` and the outputs `y`. Without `y` every state is an output.
    x0 : vector, optional
        The initial value of x, or of x and z together. It is zero by default.
    z0 : vector, optional
        A guess of z, which each run makes consistent. It is zero by default.
    mu : mapping from str to float, optional
        A default value for each parameter, by the name of its symbol. If p is a single symbol,
        the keys may instead name its entries, in their order.
    fields, input_names, output_names, field_names : optional
        As for `MatrixModel`. By default the fields and the inputs are named by their symbols.

    Returns
    -------
    MatrixModel
        Its states are x and then z. It no longer needs CasADi.

    Raises
    ------
    InputError
        If the parts do not fit together, or if an operation or a call cannot be converted. The
        message names it.

    Warns
    -----
    Notice
        If states are added: one for the time, or algebraic ones for parts of long formulas.

    Examples
    --------
    >>> import casadi, nlmm, numpy as np
    >>> level, inflow, k = (casadi.SX.sym(name) for name in ("level", "inflow", "k"))
    >>> dae = {"x": level, "u": inflow, "p": k, "ode": inflow - k * casadi.sqrt(level)}
    >>> tank = nlmm.from_casadi(dae, x0=[4], mu={"k": 0.5})
    >>> tank.input_names, tank.rhs(tank.x0, np.array([3.0]))
    (('inflow',), array([2.]))
    """
    if not is_casadi_model(dae):
        raise InputError(
            f"expected a dictionary of CasADi's SX or MX, or a casadi.Function, but got {dae!r:.60}"
        )
    import casadi

    from nlmm.io.symbolic.instructions import converted

    parts = _parts(dae)
    x, z, u, p, t = (parts[key] for key in _SYMBOLS)
    states = casadi.vertcat(x, z)
    if fields is None and field_names is None:
        fields, field_names = _fields(states)
    description = Description(
        E=sp.diags_array(np.repeat([1.0, 0.0], [x.numel(), z.numel()])).tocsr(),
        x0=_initial_state(x0, z0, x.numel(), z.numel()),
        u0=np.zeros(u.numel()),
        mu=_parameters(p, {} if mu is None else mu),
        fields=fields,
        field_names=field_names,
        labels={
            "input_names": _own_names(u) if input_names is None else input_names,
            "output_names": output_names,
        },
    )
    results = [casadi.vertcat(parts["ode"], parts["alg"]), parts["y"]]
    if not parts["y"].numel():
        results[1] = states
    function = casadi.Function("model", [states, u, p, t], results, {"allow_free": True})
    if function.has_free():
        raise InputError(
            f"the equations depend on {listed(function.get_free())}, which is in none of "
            f"{', '.join(_SYMBOLS)}"
        )
    return converted(function, description)


def is_casadi_model(given: Any) -> bool:
    if (casadi := sys.modules.get("casadi")) is None:
        return False
    if isinstance(given, Mapping):
        return any(isinstance(part, casadi.SX | casadi.MX) for part in given.values())
    return isinstance(given, casadi.Function)


def _parts(dae: Any) -> dict[str, Any]:
    """Each symbol and result as a dense column, which is empty where none is given."""
    import casadi

    given = dict(dae) if isinstance(dae, Mapping) else _parts_of_function(dae)
    kinds = {type(part) for part in given.values()} & {casadi.SX, casadi.MX}
    if len(kinds) > 1:
        raise InputError("the model mixes SX and MX; write it in one of them")
    kind = kinds.pop() if kinds else casadi.MX
    parts = {key: kind(0, 1) for key in (*_SYMBOLS, *_RESULTS)}
    for key, part in given.items():
        if key not in parts and key not in _REFUSED:
            raise InputError(f"unknown name '{key}': {suggestion(str(key), parts)}")
        try:
            column = casadi.vec(kind(casadi.veccat(*part) if isinstance(part, list) else part))
        except NotImplementedError:
            raise InputError(f"{key} must be an expression of CasADi, not {part!r:.60}") from None
        if not column.numel():
            continue
        if key in _REFUSED:
            raise UnsupportedError(f"`{key}` cannot be converted: {_REFUSED[key]}")
        parts[key] = casadi.densify(column)
    _check(parts)
    return parts


def _parts_of_function(function: Any) -> dict[str, Any]:
    if function.has_free():
        raise InputError(f"the function has the free symbols {listed(function.get_free())}")
    if "x" not in function.name_in() or "ode" not in function.name_out():
        raise InputError(
            f"the function maps {listed(function.name_in())} to {listed(function.name_out())}. "
            f"Name its inputs from {listed(_SYMBOLS)}, and its outputs from {listed(_RESULTS)}"
        )
    symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    inputs = dict(zip(function.name_in(), symbols, strict=True))
    return inputs | function.call(inputs)


def _check(parts: Mapping[str, Any]) -> None:
    import casadi

    if not parts["x"].numel():
        raise InputError("the model needs its states `x`, and their derivatives `ode`")
    for symbol, result in (("x", "ode"), ("z", "alg")):
        sizes = parts[symbol].numel(), parts[result].numel()
        if sizes[0] != sizes[1]:
            raise InputError(f"{symbol} has {sizes[0]} entries, but {result} has {sizes[1]}")
    if parts["t"].numel() > 1:
        raise InputError(f"the time t has {parts['t'].numel()} entries")
    for key in _SYMBOLS:
        if not parts[key].is_valid_input():
            raise InputError(f"{key} must consist of plain symbols, not of expressions")
    together = casadi.vertcat(*(parts[key] for key in _SYMBOLS))
    if sum(symbol.numel() for symbol in casadi.symvar(together)) < together.numel():
        raise InputError(f"a symbol stands twice in {listed(_SYMBOLS)}")


def _initial_state(x0: Any, z0: Any, n_x: int, n_z: int) -> Any:
    if x0 is not None and as_real(x0, "x0").size == n_x + n_z and z0 is None:
        return as_vector(x0, "x0", n_x + n_z)
    return np.concatenate([as_vector(x0, "x0", n_x), as_vector(z0, "z0", n_z)])


def _entry_names(symbols: Any) -> list[str]:
    """As SX names them: the entries of a vector T are T_0, T_1, ..."""
    if symbols.type_name() == "SX":
        return [symbol.name() for symbol in symbols.elements()]
    names = []
    for symbol in symbols.primitives():
        size = symbol.numel()
        names += [symbol.name() + ("" if size == 1 else f"_{k}") for k in range(size)]
    return names


def _is_one_symbol(names: Sequence[str]) -> bool:
    stem = names[0].removesuffix("_0")
    return len(names) == 1 or list(names) == [f"{stem}_{k}" for k in range(len(names))]


def _own_names(symbols: Any) -> list[str] | None:
    """The entries' names, where the user has given each its own."""
    names = _entry_names(symbols)
    is_anonymous = all(re.fullmatch(r"(u|i\d+)[_\d]*", name) for name in names)
    return None if is_anonymous or len(set(names)) < len(names) else names


def _fields(states: Any) -> tuple[list[int] | None, list[str] | None]:
    """A field for each name, if the states of one name stand together."""
    stems = (_INDICES.sub("", name) or name for name in _entry_names(states))
    runs = [(stem, len(list(run))) for stem, run in itertools.groupby(stems)]
    sizes = dict(runs)
    if len(runs) == 1 or len(sizes) < len(runs):
        return None, None
    return list(sizes.values()), list(sizes)


def _parameters(p: Any, given: Mapping[str, Any]) -> dict[str, float]:
    """The names and values of the entries of p, in their order."""
    if not isinstance(given, Mapping):
        return checked_mu(given)  # which says what is expected
    values: dict[str, float] = {}
    for key, value in given.items():
        entries = as_real(value, f"mu: {key}").ravel(order="F")
        keys = [key] if len(entries) == 1 else [f"{key}_{k}" for k in range(len(entries))]
        values |= dict(zip(keys, entries, strict=True))
    names = _entry_names(p)
    if len(set(names)) < len(names):
        raise InputError(f"the symbols in p need different names, but are {listed(names)}")
    if names and _is_one_symbol(names) and len(values) == len(names):
        is_renamed = set(values).isdisjoint(names)
        if is_renamed:
            return checked_mu(values)
    for key in values:
        if key not in names:
            raise InputError(f"mu: unknown parameter '{key}': {suggestion(str(key), names)}")
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"mu needs a value for {listed(missing)}. What changes in time belongs in u, not in p"
        )
    return checked_mu({name: values[name] for name in names})
