"""What can go wrong, in the terms that decide a row's status."""

import contextlib
import difflib
import inspect
import io
import itertools
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType

_LISTED_NAMES = 30


class InputError(ValueError):
    """A mistake in what you gave. The message names the cause.

    Examples
    --------
    >>> import nlmm
    >>> try:
    ...     nlmm.load_model("burgers", size="many")
    ... except nlmm.InputError as error:
    ...     print(error)
    size: expected a number, got 'many'
    """


class UnsupportedError(InputError):
    """A valid request that this model or basis cannot meet: a `skipped` row in a study."""


class NumericalError(RuntimeError):
    """A computation that failed, such as a solve with a singular matrix: a `failed` row in a study.

    Examples
    --------
    >>> import nlmm
    >>> try:
    ...     nlmm.transfer_function(nlmm.MatrixModel([[-1.0]], [1.0]), [-1])
    ... except nlmm.NumericalError:
    ...     print("-1 is a pole")
    -1 is a pole
    """


class DivergedError(NumericalError):
    """A simulation that did not reach its final time: a `diverged` row in a study.

    Examples
    --------
    >>> import nlmm
    >>> runaway = nlmm.FunctionModel(lambda x, u: x**2, 1, 0, x0=[1.0])
    >>> try:
    ...     nlmm.simulate(runaway, [], t_end=2, dt=0.1)
    ... except nlmm.DivergedError:
    ...     print("it has blown up before t = 2")
    it has blown up before t = 2
    """


class Notice(UserWarning):
    """The warning for something that was assumed or found on the way, and that you should know.

    Examples
    --------
    >>> import nlmm, warnings
    >>> with warnings.catch_warnings(action="error", category=nlmm.Notice):  # stop at any
    ...     fom = nlmm.load_model("burgers", size=10)
    """


def notify(message: str) -> None:
    """Issue a Notice, at the line of the user's program that led to it."""
    callers = traceback.walk_stack(inspect.currentframe())
    own = itertools.takewhile(lambda caller: _is_own(caller[0]), callers)
    warnings.warn(message, Notice, stacklevel=1 + len(list(own)))


def _is_own(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "contextlib")


def listed(names: Sequence[str], most: int = _LISTED_NAMES) -> str:
    """For a message, which a long list would drown."""
    text = ", ".join(names[:most]) or "nothing"
    return f"{text} and {len(names) - most} more" if len(names) > most else text


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and the list of them all."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    guess = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Expected one of: {', '.join(names)}" if names else "none is expected here"


@contextlib.contextmanager
def context(where: str) -> Iterator[None]:
    """Put the place of a mistake in front of its message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from None


@contextlib.contextmanager
def as_command() -> Iterator[None]:
    """For a process: each notice once on a line of its own, and a mistake without a traceback."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"nlmm: note: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # as stderr does, for users' names
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            sys.exit(f"nlmm: error: {error}")
        except MemoryError as error:
            sys.exit(f"nlmm: error: out of memory. {error}".rstrip())
