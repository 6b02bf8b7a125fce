"""`nlmm check`: what a study or a model holds, and whether a Jacobian is right."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nlmm.analysis.sizes import hidden_fields, probed_sizes
from nlmm.arrays import Array
from nlmm.errors import InputError, context, listed, notify
from nlmm.io.loading import load_model
from nlmm.io.model_yaml import is_model
from nlmm.models.function_model import FunctionModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.simulation.constraints import constraints_of
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.runs import Training
from nlmm.study.planning.models import try_out
from nlmm.study.planning.planner import Planner
from nlmm.text import read_yaml

_JACOBIAN_TOLERANCE = 1e-5
_PATTERN_TOLERANCE = 1e-3  # a Jacobian from a sparsity pattern is itself made of differences
_DISTANCES = (1e-3, 3e-2, 0.5)  # from x0, where nonlinear terms often vanish
_STEPS = (1e-4, 1e-6, 1e-8)  # the best counts, so that rounding cannot fail a right Jacobian
_NEGLIGIBLE_ROW = 1e-9  # of the largest: such a row holds only rounding noise
_TRIAL_INPUT = 0.7  # neither 0 nor 1, at which a slip in a term with u could hide


def jacobian_error(model: Model, u: Array) -> tuple[float, int] | None:
    """The worst mismatch of J d with central differences, relative to its row, and that row.

    None if f is not finite at any of the trial states.
    """
    rng = np.random.default_rng(0)
    scale = np.maximum(np.abs(model.x0), 1.0)
    found = []
    for distance in _DISTANCES:
        x = model.x0 + distance * scale * rng.random(model.n_states)
        direction = scale * rng.standard_normal(model.n_states)
        try:
            with np.errstate(all="ignore"):
                rows = _mismatches(model, x, u, direction)
        except (ArithmeticError, ValueError):  # f refuses a state that it is not meant for
            continue
        if np.isfinite(rows).all():
            found.append((float(rows.max()), int(rows.argmax())))
    return max(found, default=None)


def _mismatches(model: Model, x: Array, u: Array, direction: Array) -> Array:
    J = model.jacobian(x, u)
    mismatches = []
    for step in _STEPS:
        change = model.rhs(x + step * direction, u) - model.rhs(x - step * direction, u)
        slope = change / (2 * step)
        size = abs(J) @ np.abs(direction) + np.abs(slope)
        floor = _NEGLIGIBLE_ROW * size.max() + np.finfo(float).tiny
        mismatches.append(np.abs(J @ direction - slope) / (size + floor))
    return np.min(mismatches, axis=0)


def describe(name: str, model: Model, training: Training | None = None) -> None:
    print(f"{name}: {', '.join(_properties(model))}")
    print(f"  inputs: {_signals(model.input_names, model.input_units)}")
    print(f"  outputs: {_signals(model.output_names, model.output_units)}")
    if model.mu:
        print(f"  mu: {', '.join(f'{key} = {value:g}' for key, value in model.mu.items())}")
    if not model.has_cheap_jacobian:
        print("  no Jacobian or sparsity is given, so each Jacobian takes n calls of f")
    elif isinstance(model, FunctionModel):
        _check_jacobian(name, model)
    with context(name):
        if constraints := constraints_of(model):
            print(f"  E is singular: it has algebraic equations of index {constraints.index}")
    if len(model.fields) == 1 and (hidden := hidden_fields(model, probed_sizes(model, training))):
        notify(f"{name}: {hidden.notice}")


def _signals(names: Sequence[str], units: Sequence[str]) -> str:
    """An envelope and a tolerance need these names."""
    pairs = zip(names, units, strict=True)
    return listed([f"{name} [{unit}]" if unit else name for name, unit in pairs])


def _properties(model: Model) -> list[str]:
    properties = [
        type(model).__name__,
        f"{model.n_states:,} states",
        f"{model.n_inputs} input(s)",
        f"{model.n_outputs} output(s)",
    ]
    if len(model.fields) > 1:
        properties.append(f"fields {list(model.fields)}")
    if isinstance(model, MatrixModel):
        properties.append("linear" if model.is_linear else f"{len(model.terms)} nonlinear term(s)")
    return properties


def _check_jacobian(name: str, model: FunctionModel) -> None:
    what = "the Jacobian" if model.has_jacobian else "the sparsity pattern"
    worst = jacobian_error(model, np.full(model.n_inputs, _TRIAL_INPUT))
    if worst is None:
        print(f"  {what} is untested: f is not finite near x0")
        return
    error, row = worst
    if error > (_JACOBIAN_TOLERANCE if model.has_jacobian else _PATTERN_TOLERANCE):
        raise InputError(
            f"{name}: {what} disagrees with differences of f, by {error:.0e} in row {row} (from 0)"
        )
    print(f"  {what} agrees with differences to {error:.0e}")


def check(file: str) -> None:
    path = Path(file)
    if path.suffix.lower() in (".yaml", ".yml", ".json") and not is_model(read_yaml(path)):
        _check_study(path)
        return
    model = load_model(file)
    try_out(model, np.ones(model.n_inputs))
    describe(file, model)


def _check_study(path: Path) -> None:
    planner = Planner(path, {})
    plan = planner.plan()
    for name, model in planner.models.items():
        grid = model.grid
        runs = tuple(spec.run(model.fom, grid) for spec in model.train or model.tests)
        describe(name, model.fom, Training(runs))
        print(f"  {len(grid.times) - 1:,} steps of {grid.dt:g} by {grid.scheme}")
        print(f"  training runs: {_groups(model.train)}; test runs: {_groups(model.tests)}")
    stages = Counter(job.partition("/")[0] for job in plan.jobs)
    rows = sum(len(case.sizes) * len(case.tests) for case in plan.cases)
    up_to = "up to " if plan.levels else ""
    jobs = ", ".join(f"{count:,} {stage}" for stage, count in sorted(stages.items()))
    print(f"{plan.name}: {len(plan.jobs):,} jobs ({jobs}) give {up_to}{rows:,} rows")


def _groups(specs: list[RunSpec]) -> str:
    counts = Counter(spec.group for spec in specs)
    names = [name if count == 1 else f"{name} ({count:,})" for name, count in counts.items()]
    return ", ".join(names) or "none"
