"""Running exported code beside its ROM, to choose the substeps and to say how far they differ."""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import notify
from nlmm.export import compilers
from nlmm.export.c_code import CCode, c_code
from nlmm.export.compilers import BuildError
from nlmm.export.probe import Probe, probe
from nlmm.export.rendering import render
from nlmm.simulation.time_grid import TimeGrid

_AGREEMENT = 1e-3  # of each output's range
_PART_OF_TOLERANCE = 0.1  # that an export may add to the ROM's own error
_MOST_SUBSTEPS = 1024
_AS_GOOD = 2  # if none agree, the fewest substeps are taken that come this near to the best


@dataclass(frozen=True)
class Agreement:
    substeps: int
    findings: tuple[str, ...] = ()  # sentences for the header and the model description


@dataclass(frozen=True, eq=False)
class _Result:
    substeps: int
    outputs: Array  # up to the step that failed, if one did
    most_iterations: int


def compare(code: CCode, path: Path) -> Agreement:
    """Gives a notice of each difference that matters, and of a comparison that is missed."""
    settings = code.settings
    if code.index == 2:
        notify(
            "the model has index 2, so the exported code does not make its initial state "
            "consistent: states such as pressures are right from the second step on"
        )
    if not settings.check:
        return Agreement(settings.substeps or 1)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return _compared(code, path, Path(folder))
    except BuildError as error:
        if risks := _risks(code):
            notify(f"{path} was not run beside the ROM, since {error}. It may differ: {risks}")
        return Agreement(settings.substeps or 1, ("This code was not run beside the ROM.",))


def _adaptive_scheme(code: CCode) -> str | None:
    """The scheme of the ROM's training runs, if it chooses its own steps."""
    grid = code.model.info.get("grid")
    return grid["scheme"] if grid and TimeGrid(**grid).is_adaptive else None


def _risks(code: CCode) -> str:
    """Why the code may not be the ROM. Without any of these it takes the ROM's very steps."""
    scheme = _adaptive_scheme(code)
    risks = {
        f"fixed steps stand in for {scheme}, so set `substeps`": scheme,
        "it has single precision": code.settings.precision == "single",
        "its iterations are fixed": code.settings.iterations,
    }
    return "; ".join(risk for risk, applies in risks.items() if applies)


def _compared(code: CCode, path: Path, folder: Path) -> Agreement:
    settings = code.settings
    is_single = settings.precision == "single"
    plain = settings.model_copy(update={"precision": "double", "companion": False})
    double = c_code(code.model, code.prefix, code.header_name, plain) if is_single else code
    program = _program(double, folder / "double")
    run = probe(code.model)
    if run is None:
        raise BuildError("the ROM does not get beyond its start with inputs within its ranges")
    allowed = np.full(len(run.scales), _AGREEMENT)
    if code.model.companion:
        tolerances = code.model.companion.tolerances / run.scales
        allowed = np.minimum(allowed, _PART_OF_TOLERANCE * tolerances)

    def excess(result: _Result) -> float:
        return (run.distance(result.outputs, run.outputs) / allowed).max()

    if settings.substeps or not run.grid.is_adaptive:  # the ROM's own steps, errors and all
        result = _run(program, run, settings.substeps or 1)
    else:
        result = _fewest_substeps(lambda count: _run(program, run, count), excess)
    steps = f"With {result.substeps} substep(s) in dt = {run.grid.dt:g}"
    findings = [f"{steps}, it {_difference(run, result, run.outputs, 'the ROM')}."]
    if excess(result) > 1:
        risks = _risks(double)
        notify(f"{path} is not the ROM. {findings[0]}" + (f" Note that {risks}" if risks else ""))
    if is_single and len(result.outputs):
        single = _run(_program(code, folder / "single"), run, result.substeps)
        difference = _difference(run, single, result.outputs, "the double version")
        work = f"A step took at most {single.most_iterations} Newton iterations."
        findings += [f"In single precision it {difference}. {work}"]
        notify(f"{path}: {findings[-1]}")
    return Agreement(result.substeps, tuple(findings))


def _fewest_substeps(run: Callable[[int], _Result], excess: Callable[[_Result], float]) -> _Result:
    results = [run(1)]
    while excess(results[-1]) > 1 and results[-1].substeps < _MOST_SUBSTEPS:
        results.append(run(2 * results[-1].substeps))
    least = min(map(excess, results))
    return next(each for each in results if excess(each) <= (_AS_GOOD * least if least > 1 else 1))


def _difference(run: Probe, result: _Result, expected: Array, other: str) -> str:
    distance = run.distance(result.outputs, expected).max()
    where = "on a run that crosses the ranges of the inputs"
    if np.isinf(distance):
        reached = np.isfinite(result.outputs).all(axis=1).cumprod().sum()
        return f"fails at t = {reached * run.grid.dt:g} {where}, where {other} goes on"
    return f"differs from {other} by {distance:.1e} of an output's range {where}"


def _program(code: CCode, folder: Path) -> Path:
    """Built by the first compiler whose programs run here, which one in $CC need not be."""
    folder.mkdir()
    program = folder / "check.exe"
    sources = {
        code.header_name: code.header(),
        "model.c": code.source,
        "check.c": render("check.c", code.caller_context),
    }
    is_long = bool(_adaptive_scheme(code))  # it is then run with ever more substeps
    found = [compilers.system_compiler(), compilers.named_compiler(), compilers.zig_compiler()]
    failure = BuildError(f"no C compiler was found (to get one, {compilers.INSTALL_ZIG})")
    for compiler in filter(None, found):
        try:
            # Without optimisation, zig would first spend a minute on building its sanitizer.
            level = "-O2" if is_long or compiler == compilers.zig_compiler() else "-O0"
            compilers.build(compiler, [level], sources, program)
            subprocess.run([program], input="0 1 1", text=True, capture_output=True, check=True)
        except BuildError as error:
            failure = error
        except (OSError, subprocess.CalledProcessError):
            failure = BuildError(f"the programs of {compiler[0]} do not run here")
        else:
            return program
    raise failure


def _run(program: Path, run: Probe, substeps: int) -> _Result:
    numbers = [len(run.inputs), substeps, run.grid.dt, *run.inputs.ravel().tolist()]
    text = " ".join(map(str, numbers))
    printed = subprocess.run([program], input=text, text=True, capture_output=True).stdout
    lines = printed.split("\n")[:-1]
    # Windows prints a NaN as nan(ind).
    rows = np.array([[float(word.split("(")[0]) for word in line.split()] for line in lines])
    rows = rows.reshape(len(lines), len(run.scales) + 1)
    return _Result(substeps, rows[:, :-1], int(rows[:, -1].max(initial=0)))
