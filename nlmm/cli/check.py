"""`nlmm check`: what a study or a model holds, and whether a Jacobian is right."""

from collections import Counter
from pathlib import Path

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError
from nlmm.io.loading import load_model
from nlmm.models.function_model import FunctionModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.study.planning.models import try_out
from nlmm.study.planning.planner import Planner
from nlmm.text import read_yaml

_JACOBIAN_TOLERANCE = 1e-5


def jacobian_error(model: Model, u: Array) -> tuple[float, int]:
    """The worst relative mismatch of J d with central differences, and its row.

    It is taken away from x0, where nonlinear terms often vanish, and against the size of each
    row's own entries. The best of several steps counts, so rounding cannot fail a right Jacobian.
    """
    rng, worst = np.random.default_rng(0), (np.nan, 0)
    scale = np.maximum(np.abs(model.x0), 1.0)
    for distance in (1e-3, 3e-2, 0.5):
        x = model.x0 + distance * scale * rng.random(model.n_states)
        d = scale * rng.standard_normal(model.n_states)
        with np.errstate(all="ignore"):
            J, mismatches = model.jacobian(x, u), []
            for step in (1e-4, 1e-6, 1e-8):
                slope = (model.rhs(x + step * d, u) - model.rhs(x - step * d, u)) / (2 * step)
                size = abs(J) @ np.abs(d) + np.abs(slope)
                mismatches.append(np.abs(J @ d - slope) / (size + 1e-9 * size.max() + 1e-300))
        rows = np.min(mismatches, axis=0)
        if np.isfinite(rows).all() and not rows.max() <= worst[0]:
            worst = float(rows.max()), int(rows.argmax())
    return worst


def describe(name: str, model: Model) -> None:
    sizes = f"{model.n_states:,} states, {model.n_inputs} input(s), {model.n_outputs} output(s)"
    details = [f"fields {list(model.fields)}"] * (len(model.fields) > 1)
    if isinstance(model, MatrixModel):
        details.append("linear" if model.is_linear else f"{len(model.nonlinear)} nonlinear term(s)")
    print(f"{name}: {', '.join([type(model).__name__, sizes, *details])}")
    if not isinstance(model, FunctionModel):
        return
    if not model.has_cheap_jacobian:
        print("  no Jacobian or sparsity is given, so each Jacobian takes n calls of f")
        return
    what = "the Jacobian" if model.has_jacobian else "the sparsity pattern"
    error, row = jacobian_error(model, np.full(model.n_inputs, 0.7))
    if error > (_JACOBIAN_TOLERANCE if model.has_jacobian else 100 * _JACOBIAN_TOLERANCE):
        raise InputError(
            f"{name}: {what} disagrees with differences of f, by {error:.0e} in row {row} (from 0)"
        )
    verdict = (
        f"agrees with differences to {error:.0e}"
        if error == error
        else "is untested: f is not finite near x0"
    )
    print(f"  {what} {verdict}")


def check(file: str) -> None:
    path = Path(file)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        given = read_yaml(path)
        if not isinstance(given, dict) or not {"A", "a", "B", "b"} & set(given):
            return _check_study(path)
    model = load_model(file)
    try_out(model, np.ones(model.n_inputs))
    describe(file, model)


def _check_study(path: Path) -> None:
    planner = Planner(path, {})
    plan = planner.plan()
    for name, model in planner.models.items():
        describe(name, model.fom)
        grid = model.grid
        steps = f"{len(grid.times) - 1:,} steps of {grid.dt:g} by {grid.scheme}"
        print(f"  {steps}; test inputs: {', '.join(spec.name for spec in model.tests)}")
    stages = Counter(job.partition("/")[0] for job in plan.jobs)
    rows = sum(len(case.sizes) * len(case.tests) for case in plan.cases)
    jobs = ", ".join(f"{count:,} {stage}" for stage, count in sorted(stages.items()))
    print(f"{plan.name}: {len(plan.jobs):,} jobs ({jobs}) give {rows:,} rows")
