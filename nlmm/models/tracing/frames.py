"""Where in the user's code a traced function is."""

import dis
import functools
import sys
import sysconfig
from pathlib import Path
from types import CodeType, FrameType

# A place in a run: each frame's code and position. The rounds of a loop have the same place.
Place = tuple[tuple[CodeType, object], ...]

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib")]
_TRACER = __name__.rpartition(".")[0]


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def is_followed(frame: FrameType) -> bool:
    """Whether it is code that the trace follows, and not nlmm, NumPy, SciPy or Python."""
    module = module_of(frame)
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:  # though a user's file may have such a name too
        return not frame.f_code.co_filename.startswith((sysconfig.get_path("stdlib"), "<frozen"))
    return package not in ("numpy", "scipy", "nlmm") or module.startswith("nlmm.benchmarks")


def is_installed(frame: FrameType) -> bool:
    """Whether it belongs to a library, as scikit-fem's helpers do."""
    path = Path(frame.f_code.co_filename)
    return any(map(path.is_relative_to, _INSTALLED))


def callers() -> list[FrameType]:
    """The followed frames that lead here, the innermost first."""
    frames = []
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame is not None and module_of(frame) != f"{_TRACER}.following":
        if is_followed(frame):
            frames.append(frame)
        frame = frame.f_back
    return frames


def place() -> Place:
    return tuple((frame.f_code, _position(frame)) for frame in callers())


def _position(frame: FrameType) -> object:
    """In the source. The offset of a call changes once Python has optimised it."""
    return _positions(frame.f_code)[frame.f_lasti // 2]


@functools.lru_cache(maxsize=256)
def _positions(code: CodeType) -> list[object]:
    return list(code.co_positions())


def instruction(code: CodeType, offset: int) -> str:
    """The name of the instruction at this offset, such as STORE_SUBSCR for `a[k] = ...`."""
    return dis.opname[code.co_code[offset]]


def instruction_now() -> str:
    """The one that the innermost followed frame is carrying out."""
    return next((instruction(frame.f_code, frame.f_lasti) for frame in callers()), "")
