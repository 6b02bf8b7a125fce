"""What can go wrong, in the terms that decide a row's status."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and stands alone."""


class UnsupportedError(InputError):
    """A valid request that this model or basis cannot meet: a `skipped` row in a study."""


class NumericalError(RuntimeError):
    """A computation that failed, such as a singular matrix: a `failed` row in a study."""


class DivergedError(NumericalError):
    """A simulation that did not reach its final time with finite values."""


class Notice(UserWarning):
    """Something assumed or found on the way that the user should know of."""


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

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            sys.exit(f"nlmm: error: {error}")
