"""Calling a function on traced arrays, as often as it takes to see all that it does.

Most functions need one call. One that NumPy's own protocols do not carry through is called again
with stand-ins for np.zeros, math.exp and the like, and then once for each way through its `if`s.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

from nlmm.models.tracing import branches, session
from nlmm.models.tracing.forms import Form
from nlmm.models.tracing.refusals import Refusal
from nlmm.models.tracing.session import Filled, Session
from nlmm.models.tracing.substitution import substituted
from nlmm.models.tracing.traced import as_traced


class Follower:
    """A function of the first `count` of x, u and mu. `on_numbers` calls it on plain arrays."""

    def __init__(
        self, function: Callable[..., Any], count: int, on_numbers: Callable[[], Any]
    ) -> None:
        self._function = function
        self._count = count
        self._on_numbers = on_numbers
        self._session: Session | None = None

    def result(self, arguments: Callable[[], list[Any]], n_states: int) -> Form:
        """What the function returns. It may change its arguments, so each call gets new ones."""
        if self._session is None:
            with contextlib.suppress(Exception):  # the second attempt has the better refusal
                return as_traced(self._function(*arguments()[: self._count])).form()
            # What the function builds on its first call and keeps, it is to build from numbers.
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                self._on_numbers()
            self._session = Session()
        with session.active(self._session), substituted():
            return branches.all_ways(lambda path: self._on_path(path, arguments), n_states)

    def _on_path(self, path: branches.Path, arguments: Callable[[], list[Any]]) -> Form:
        assert self._session is not None
        self._session.decide = path.decide
        while True:
            path.restart()
            try:
                return as_traced(self._function(*arguments()[: self._count])).form()
            except Filled as filled:
                if filled.origin in self._session.filled:
                    raise Refusal(
                        "This fills an array that is kept from an earlier call. Make it anew in "
                        "each call, with np.zeros."
                    ) from filled
                self._session.filled.add(filled.origin)
