"""The state of a trace that uses stand-ins. Other threads have none, and get NumPy as it is."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from nlmm.models.tracing.frames import Place


@dataclass
class Session:
    filled: set[Place] = field(default_factory=set)  # where arrays are made that get traced entries
    decide: Callable[[Any], bool] = bool  # which way a traced condition goes in this call


class Filled(BaseException):
    """A plain array was given a traced entry. The function starts again, with that array traced.

    It is no Exception, so that an `except` in the function lets it pass.
    """

    def __init__(self, origin: Place) -> None:
        self.origin = origin


_current: contextvars.ContextVar[Session | None] = contextvars.ContextVar("session", default=None)


def current() -> Session | None:
    return _current.get()


@contextlib.contextmanager
def active(session: Session) -> Iterator[None]:
    token = _current.set(session)
    try:
        yield
    finally:
        _current.reset(token)
