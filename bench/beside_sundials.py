"""SUNDIALS, through CasADi, and nlmm at equal error on one thread: `make bench`."""

import contextlib
import functools
import gc
import itertools
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp
import threadpoolctl
from timing import Run, parser_of, seconds

import nlmm
from nlmm.analysis.errors import relative_error
from nlmm.benchmarks._parts import benchmark
from nlmm.linalg.pattern import Pattern
from nlmm.study.running.machine import machine

# Each benchmark's g and its training input, as a user of CasADi would write them.
TERMS = {
    "fitzhugh_nagumo": lambda v: v * (v - 0.1) * (1 - v),
    "heat_2d": lambda T: T * T * (1 / 2 + T / 3),
}
INPUTS = {
    "fitzhugh_nagumo": lambda t: casadi.vertcat(5e4 * t**3 * casadi.exp(-15 * t), 1),
    "heat_2d": lambda t: 5 * (1 - casadi.cos(2 * np.pi * t)),
}
SIZES = {"fitzhugh_nagumo": 1000, "heat_2d": 50}
TARGETS = (1e-3, 1e-5, 1e-7)
TOLERANCES = 10.0 ** -np.arange(2, 11.1, 0.5)
ABSOLUTE_SHARES = (1e-1, 1e-3)  # CVODES's abstol over its reltol; the faster one counts
REFERENCE_TOLERANCE = 1e-12
LINEAR_SOLVERS = ("qr", "csparse")
COMPILED = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
REFINEMENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # fixed steps for each sample


class Point(NamedTuple):
    seconds: float
    error: float


def sparse(matrix: object) -> casadi.DM:
    return casadi.DM(sp.csc_matrix(matrix))


def right_side(name: str, fom: nlmm.MatrixModel, order: np.ndarray) -> dict[str, casadi.MX]:
    """x' = E^-1 f for a diagonal E. CasADi derives the sparse Jacobian from it."""
    (term,) = fom.nonlinear
    (G,) = term.arguments.values()
    x, t = casadi.MX.sym("x", fom.n_states), casadi.MX.sym("t")
    rates = sp.diags_array(1 / fom.E.diagonal()).tocsr()[order]
    f = sparse(rates @ fom.A[:, order]) @ x + sparse(rates @ fom.B) @ INPUTS[name](t)
    f += sparse(rates @ term.into) @ TERMS[name](sparse(G[:, order]) @ x)
    return {"x": x, "t": t, "ode": casadi.densify(f)}


class Case:
    """A benchmark under its training input, and the runs of both packages on it."""

    def __init__(self, name: str) -> None:
        self.fom = nlmm.load_model(name, size=SIZES[name])
        experiment = benchmark(name).EXPERIMENT
        self.u, self.t_end, self.dt = (experiment[key] for key in ("train", "t_end", "dt"))
        self._order = Pattern.of(self.fom.A).order  # CasADi's LU does not reorder by itself
        self._problem = right_side(name, self.fom, self._order)
        self.reference = self.cvodes(REFERENCE_TOLERANCE, ABSOLUTE_SHARES[-1])()

    def cvodes(self, reltol: float, share: float, **options: object) -> Run:
        """Building the integrator, and compiling its functions, is not part of the run."""
        options |= {"reltol": reltol, "abstol": share * reltol, "max_num_steps": 10**6}
        times = np.linspace(0, self.t_end, round(self.t_end / self.dt) + 1)
        solver = casadi.integrator("cvodes", "cvodes", self._problem, 0, times, options)
        C, x0 = self.fom.C[:, self._order], self.fom.x0[self._order]
        return lambda: (C @ solver(x0=x0)["xf"].full()).T

    def adaptive(self, rtol: float) -> Run:
        grid = {"t_end": self.t_end, "dt": self.dt, "scheme": "bdf", "rtol": rtol}
        return lambda: nlmm.simulate(self.fom, self.u, **grid).y.values

    def fixed(self, refinement: int) -> Run:
        grid = {"t_end": self.t_end, "dt": self.dt / refinement, "scheme": "bdf2"}
        return lambda: nlmm.simulate(self.fom, self.u, **grid).y.values[::refinement]

    def loosest(self, run_at: Callable[[Any], Run], settings: Iterable[Any]) -> dict[float, Any]:
        """For each target, the first of the settings whose error is no larger."""
        found: dict[float, Any] = {}
        for setting in settings:
            error = relative_error(self.reference, run_at(setting)())
            found = {target: setting for target in TARGETS if error <= target} | found
            if len(found) == len(TARGETS):
                break
        return found

    def fastest(self, runs: Iterable[Run], target: float) -> Point | None:
        """Of those runs that meet the target."""
        timed = [seconds(run) for run in runs]
        points = [Point(time, relative_error(self.reference, y)) for time, y in timed]
        return min((point for point in points if point.error <= target), default=None)


def cvodes_points(case: Case) -> list[Point | None]:
    """Its best over the absolute tolerances and linear solvers, with compiled functions."""
    tolerances = {
        share: case.loosest(functools.partial(case.cvodes, share=share), TOLERANCES)
        for share in ABSOLUTE_SHARES
    }
    compiled = COMPILED if shutil.which("gcc") else {}

    def runs(target: float) -> Iterator[Run]:
        for share, solver in itertools.product(ABSOLUTE_SHARES, LINEAR_SOLVERS):
            if target in tolerances[share]:
                yield case.cvodes(
                    tolerances[share][target], share, linear_solver=solver, **compiled
                )

    return [case.fastest(runs(target), target) for target in TARGETS]


def our_points(
    case: Case, run_at: Callable[[Any], Run], settings: Iterable[Any]
) -> list[Point | None]:
    found = case.loosest(run_at, settings)
    return [
        case.fastest([run_at(found[target])], target) if target in found else None
        for target in TARGETS
    ]


def cell(point: Point | None) -> str:
    return f"{point.seconds:.3g} ({point.error:.1e})" if point else "not reached"


def compare(name: str) -> None:
    case = Case(name)
    difference = relative_error(case.reference, case.adaptive(REFERENCE_TOLERANCE)())
    if not difference <= min(TARGETS) / 10:
        sys.exit(f"{name}: the tightest runs differ by {difference:.1e}, so no error can be told")
    theirs = cvodes_points(case)
    adaptive = our_points(case, case.adaptive, TOLERANCES)
    fixed = our_points(case, case.fixed, REFINEMENTS)
    for target, peer, ours, bdf2 in zip(TARGETS, theirs, adaptive, fixed, strict=True):
        ratio = f"{peer.seconds / ours.seconds:.2f}" if peer and ours else ""
        title = f"{name}, n = {case.fom.n_states:,}"
        cells = title, f"{target:.0e}", cell(peer), cell(ours), cell(bdf2), ratio
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    arguments = parser_of(__doc__, SIZES, default=["fitzhugh_nagumo"]).parse_args()
    print(f"CasADi {casadi.__version__}, nlmm {nlmm.__version__}, {machine()['cpu']}")
    print("Seconds, and in brackets the error reached.\n")
    print("| | error at most | CVODES | nlmm, bdf | nlmm, bdf2 | CVODES / bdf |")
    print("|---|---|---|---|---|---|")
    # CasADi writes the code that it compiles into the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with threadpoolctl.threadpool_limits(1):
            for name in arguments.parts:
                compare(name)
        gc.collect()  # its functions remove their own files


if __name__ == "__main__":
    main()
