"""Putting the stand-ins where a traced function and its helpers look their names up.

Python reports each function that this thread enters. The names in it that mean NumPy, `math` or
one of their functions are then bound to stand-ins, until the trace ends. NumPy itself is never
changed, and to other threads a stand-in is the original.
"""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FrameType, FunctionType
from typing import Any

from nlmm.models.tracing import frames, interpolants
from nlmm.models.tracing.stand_ins import BUILTINS, stand_in

_ONE_AT_A_TIME = threading.RLock()  # two traces would undo each other's bindings
_UNBOUND = object()


@contextlib.contextmanager
def substituted() -> Iterator[None]:
    with _ONE_AT_A_TIME, contextlib.ExitStack() as undo:
        undo.enter_context(interpolants.followed())
        undo.callback(sys.settrace, sys.gettrace())
        sys.settrace(_Binder(undo).on_call)
        yield


class _Binder:
    def __init__(self, undo: contextlib.ExitStack) -> None:
        self._undo = undo
        # For each function's code, by its id: the code, and whether its local names need watching.
        self._seen: dict[int, tuple[CodeType, bool]] = {}

    def on_call(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any] | None:
        code = frame.f_code
        if id(code) not in self._seen:
            self._seen[id(code)] = code, self._bind(frame)
        return _bind_locals if self._seen[id(code)][1] else None

    def _bind(self, frame: FrameType) -> bool:
        """Bind global and enclosing names. Return whether local ones may need it too."""
        code = frame.f_code
        if not frames.is_followed(frame) or code.co_name == "<module>":
            return False
        is_users = not frames.is_installed(frame)
        for name in code.co_names:
            old = frame.f_globals.get(name, _UNBOUND)
            new = BUILTINS.get(name, old) if old is _UNBOUND and is_users else stand_in(old)
            if new is not old:
                frame.f_globals[name] = new
                self._undo.callback(_restore, frame.f_globals, name, old, new)
        replaceable = {
            name for name, value in frame.f_locals.items() if stand_in(value) is not value
        }
        if replaceable & set(code.co_freevars):
            for function in gc.get_referrers(code):
                if isinstance(function, FunctionType):
                    for cell in function.__closure__ or ():
                        self._bind_cell(cell)
            _ = frame.f_locals  # Python writes this snapshot back to the cells, so it is renewed
        imports = any(
            name.partition(".")[0] in ("numpy", "scipy", "math") for name in code.co_names
        )
        return is_users and (imports or bool(replaceable - set(code.co_freevars)))

    def _bind_cell(self, cell: CellType) -> None:
        with contextlib.suppress(ValueError):  # it is empty
            old = cell.cell_contents
            cell.cell_contents = stand_in(old)
            if cell.cell_contents is not old:
                self._undo.callback(setattr, cell, "cell_contents", old)


def _bind_locals(frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
    """Before each line of a function that imports NumPy or `math` itself, or is given them."""
    names = frame.f_locals
    for name, value in list(names.items()):
        if name not in frame.f_code.co_freevars and (new := stand_in(value)) is not value:
            names[name] = new
    return _bind_locals


def _restore(names: dict[str, Any], name: str, old: Any, new: Any) -> None:
    if names.get(name) is not new:
        return  # the function has bound it anew
    if old is _UNBOUND:
        del names[name]
    else:
        names[name] = old
