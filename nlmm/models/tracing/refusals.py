"""What tracing cannot follow, said with the user's line and the advice that fits it."""

import contextlib
import linecache
from collections.abc import Iterator
from types import TracebackType
from typing import NoReturn

from nlmm.errors import InputError
from nlmm.models.tracing import frames

OR_BLACK_BOX = "or give the function to nlmm.FunctionModel, which takes any code"

_AS_MATRIX = "It is linear, so build its matrix beforehand and multiply by that"
_AS_STATE = (
    "Make its result part of the state, with zero rows in E for the equations that it solves"
)
_AS_TABLE = "Tabulate it beforehand, as a CubicSpline for instance"
_AS_CHOICE = "Write np.where for a choice, np.maximum for the larger, and np.interp for a table"
# By the start of a function's full name. The first that fits is taken.
_ADVICE = {
    ("numpy.fft", "scipy.fft", "scipy.signal", "scipy.ndimage"): _AS_MATRIX,
    ("numpy.linalg.eig", "numpy.linalg.svd", "scipy.linalg.eig", "scipy.linalg.svd"): (
        "Write it in the invariants, with np.trace and np.linalg.det"
    ),
    ("scipy.linalg", "numpy.linalg"): (
        "Write np.linalg.solve, inv or det for a small or a fixed matrix, and the argument E for "
        "a mass matrix"
    ),
    ("scipy.sparse.linalg",): f"A mass matrix is the argument E. Otherwise: {_AS_STATE}",
    ("scipy.sparse",): "In place of a matrix that depends on a traced vector k, write k * (A @ x)",
    ("scipy.optimize", "numpy.roots"): _AS_STATE,
    ("scipy.integrate",): "Write np.trapezoid or np.cumsum, or a product with the weights",
    ("scipy.interpolate",): (
        "An interpolant must be built from plain numbers. Between traced values, write "
        "np.interp(places, knots, values)"
    ),
    (
        "numpy.sort",
        "numpy.arg",
        "numpy.searchsorted",
        "numpy.digitize",
        "numpy.nonzero",
    ): _AS_CHOICE,
    ("numpy.median", "numpy.percentile", "numpy.unique", "numpy.flatnonzero"): _AS_CHOICE,
    ("scipy.special", "scipy.stats"): _AS_TABLE,
}
_COMPILED = (
    "It calls compiled code, which needs plain numbers. A function of one or two values can be "
    "tabulated beforehand, as a CubicSpline or a RegularGridInterpolator, and a solve with a mass "
    f"matrix is the argument E. Write other steps with NumPy's own functions, {OR_BLACK_BOX}."
)
_FILLS = (
    "This writes traced values into an array of plain numbers. Make that array inside the "
    "function, by np.zeros(n), or by np.array(a) in place of a.copy(), and not of integers."
)


class Refusal(Exception):
    """Raised inside the traced function. It is no ValueError, which NumPy might swallow."""


class NeedsNumbers(Refusal):
    """Something asked a traced array for plain numbers. The advice depends on what it was."""


def refuse_function(name: str) -> NoReturn:
    raise Refusal(_not_followed(name))


def _not_followed(name: str) -> str:
    fitting = (advice for starts, advice in _ADVICE.items() if name.startswith(starts))
    advice = next(fitting, "Write it with arithmetic, np.where and np.interp")
    return f"Tracing does not follow {name}. {advice}, {OR_BLACK_BOX}."


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever stops the tracing of the function `name` into an InputError."""
    try:
        yield
    except Exception as error:
        line = _users_line(error.__traceback__)
        raise InputError(f"cannot trace {name}{_quoted(line)}\n{_reason(error, line)}") from error


def _users_line(entry: TracebackType | None) -> TracebackType | None:
    """The innermost line of the user's own code, or else of any code that is followed."""
    followed = []
    while entry is not None:
        if frames.is_followed(entry.tb_frame):
            followed.append(entry)
        entry = entry.tb_next
    own = [entry for entry in followed if not frames.is_installed(entry.tb_frame)]
    return (own or followed)[-1] if followed else None


def _quoted(line: TracebackType | None) -> str:
    if line is None:
        return ", in what it returns:"
    file = line.tb_frame.f_code.co_filename
    source = linecache.getline(file, line.tb_lineno).strip()
    return f" at {file}, line {line.tb_lineno}:" + (f"\n    {source}" if source else "")


def _reason(error: BaseException, line: TracebackType | None) -> str:
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Refusal):
        cause = cause.__cause__ or cause.__context__
    if cause is not None and not isinstance(cause, NeedsNumbers):
        return str(cause)
    instruction = frames.instruction(line.tb_frame.f_code, line.tb_lasti) if line else ""
    if instruction.startswith("RAISE"):
        return (
            f"It raised {type(error).__name__}: {error}\nTracing takes both sides of each `if`, so "
            "a check of a state, an input or a parameter must be left out."
        )
    called = _scipy_function(line)
    if called:
        return _not_followed(called)
    if cause is not None:
        return _FILLS if instruction.startswith("STORE") else str(cause) or _COMPILED
    finding = f"It raised {type(error).__name__}: {error}"
    if "CALL" not in instruction:
        return finding
    return f"{finding}\nDoes the line work on plain arrays? Then: {_COMPILED}"


def _scipy_function(line: TracebackType | None) -> str:
    """The name of the function or class of SciPy's that the line calls, if it does."""
    entry = line and line.tb_next
    name = ""
    while entry and not name:
        module = frames.module_of(entry.tb_frame)
        if module.startswith("scipy.") and not module.startswith("scipy._lib"):
            public = module.partition("._")[0]
            name = f"{public}.{entry.tb_frame.f_code.co_qualname.partition('.')[0]}"
        entry = entry.tb_next
    return name
