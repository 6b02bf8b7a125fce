"""Recognising the paper's own experiment, by what is computed and whatever it is called."""

import functools
from typing import Any

from nlmm.benchmarks import fitzhugh_nagumo
from nlmm.expressions.syntax import canonical
from nlmm.reduction import methods
from nlmm.reduction.methods import Method
from nlmm.simulation.run_specs import RunSpec
from nlmm.study.planning.models import StudyModel
from nlmm.study.records import PaperRole

_GENERATOR = {"kind": "linear", "shift": 1, "offset": 0.3, "x0": -0.29, "input": ["x", 1]}
_OPTIONS: dict[str, dict[str, Any]] = {
    "pod": {},
    "nlmm": {"generators": _GENERATOR, "interval": [0, 5], "snapshots": 41},
}
_PULSE = RunSpec("pulse", [canonical("5e4 * t**3 * exp(-15*t)"), "1"]).content
_GRID = {"t_end": 5, "dt": 0.01, "scheme": "implicit_euler"}


@functools.cache
def _method(kind: str, stabilize: bool) -> Method:
    options = _OPTIONS[kind] | {"projection": "explicit", "stabilize": stabilize}
    return methods.resolve(kind, options)


def paper_role(model: StudyModel, method: Method) -> PaperRole | None:
    kind = method.kind.name
    if kind not in _OPTIONS or model.planned.source != "fitzhugh_nagumo":
        return None
    tests = [spec.name for spec in model.tests if spec.content == _PULSE]
    is_the_same = (
        method == _method(kind, method.stabilize)
        and model.planned.parameters == fitzhugh_nagumo.Parameters().model_dump()
        and model.grid.model_dump() == _GRID
        and [spec.content for spec in model.train] == [_PULSE]
    )
    return PaperRole(kind, tests[0]) if is_the_same and tests else None
