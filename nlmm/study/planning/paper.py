"""Recognising the paper's own experiment, by what is computed and whatever it is called."""

import functools
from typing import Any

from nlmm.benchmarks import fitzhugh_nagumo
from nlmm.expressions.syntax import canonical
from nlmm.reduction import methods
from nlmm.reduction.methods import Method
from nlmm.study.planning.models import StudyModel

_GENERATOR = {"kind": "linear", "shift": 1, "offset": 0.3, "x0": -0.29, "input": ["x", 1]}
_OPTIONS: dict[str, dict[str, Any]] = {
    "pod": {},
    "nlmm": {"generators": _GENERATOR, "interval": [0, 5], "snapshots": 41},
}
_PULSE = [canonical("5e4 * t**3 * exp(-15*t)"), "1"]


@functools.cache
def _method(kind: str) -> Method:
    return methods.resolve(kind, _OPTIONS[kind] | {"projection": "explicit"})


def paper_role(subject: StudyModel, method: Method) -> dict[str, str] | None:
    """Which of Table I's methods this is, and the name of the paper's test input."""
    kind = method.kind.name
    if kind not in _OPTIONS or subject.spec["source"] != "fitzhugh_nagumo":
        return None
    theirs, tests = _method(kind), [name for name, u in subject.tests.items() if u == _PULSE]
    same = (
        method == theirs
        and subject.spec["parameters"] == fitzhugh_nagumo.Parameters().model_dump()
        and subject.grid == {"t_end": 5, "dt": 0.01, "scheme": "implicit_euler"}
        and subject.train == _PULSE
    )
    return {"method": kind, "test": tests[0]} if same and tests else None
