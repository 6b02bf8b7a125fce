"""What tracing cannot follow, said with the user's line and what to write instead."""

import contextlib
import contextvars
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np
import scipy

from nlmm.errors import InputError

OR_BLACK_BOX = "or give the function to nlmm.FunctionModel, which takes any code"
BRANCHES = (
    "This branches on a state, an input or a parameter. Write np.where(condition, a, b) in place "
    "of `if`, np.maximum and np.minimum in place of max and min, and & | ~ in place of and, or, "
    "not. A loop must run a fixed number of times, and a check such as `assert` must be left out."
)
NEEDS_NUMBERS = (
    "This needs plain numbers, but the values depend on a state, an input or a parameter. To fill "
    "an array, make it with np.zeros_like(x) or np.zeros_like(x, shape=...), not with np.zeros. To "
    "add to a plain array, write a = a + b. Write np.sin and the like in place of math.sin, and "
    "leave out float() and dtype=float. If this calls compiled code, write it with NumPy's own "
    f"functions, {OR_BLACK_BOX}."
)

_LIBRARIES = [Path(file).parent for file in (__file__, np.__file__, scipy.__file__)]
_unpacked_at: contextvars.ContextVar[list[str]] = contextvars.ContextVar("unpacked_at")


class Refusal(Exception):
    """Raised inside the traced function. It is no ValueError, which NumPy might swallow."""


def refuse_function(name: str) -> NoReturn:
    raise Refusal(
        f"Tracing does not follow {name}. If it is linear, as a transform is, build its matrix "
        "beforehand and multiply by that. Otherwise write it with arithmetic, np.where and "
        f"np.interp, {OR_BLACK_BOX}."
    )


def note_unpacking() -> None:
    """Remember where a traced array first became an array of objects, which few functions take."""
    places = _unpacked_at.get([])
    if not places:
        places.append(_users_line(traceback.extract_stack()))


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever stops the tracing of the function `name` into an InputError."""
    places: list[str] = []
    token = _unpacked_at.set(places)
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"cannot trace {name}{_users_line(frames)}", _reason(error)]
        if places:
            lines.append(
                f"NumPy made an array of single objects{places[0]}\n"
                "That may be the cause. Write np.stack or np.concatenate in place of np.array or "
                "np.r_, and leave out np.asarray."
            )
        raise InputError("\n".join(lines)) from error
    finally:
        _unpacked_at.reset(token)


def _users_line(frames: traceback.StackSummary) -> str:
    """The innermost line that is neither the tracer's nor NumPy's or SciPy's."""
    for frame in reversed(frames):
        path = Path(frame.filename)
        is_library = any(path.is_relative_to(folder) for folder in _LIBRARIES)
        if not is_library and path.suffix != ".pyx" and frame.filename != contextlib.__file__:
            source = f"\n    {frame.line}" if frame.line else ""
            return f" at {frame.filename}, line {frame.lineno}:{source}"
    return ", in what it returns:"


def _reason(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, Refusal):
            return str(cause)
        cause = cause.__cause__ or cause.__context__
    return (
        f"It raised {type(error).__name__}: {error}\n"
        "If the line works on plain arrays, it calls code that needs numbers, such as a compiled "
        "routine. Write that step with NumPy's own functions and matrix products (np.interp for a "
        f"table, k * (A @ x) for a matrix that depends on k, E for a linear solve), {OR_BLACK_BOX}."
    )
