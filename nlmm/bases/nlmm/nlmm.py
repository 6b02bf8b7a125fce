"""Nonlinear moment matching, the paper's Algorithm 1: one nonlinear system a collocation point."""

import copy
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from nlmm import options as schema
from nlmm.arrays import Array, as_matrix, as_real, dense
from nlmm.bases import operating_points
from nlmm.bases.deflation import deflate
from nlmm.bases.nlmm.collocation import Point, as_columns, collocate, linearised_guess
from nlmm.bases.nlmm.generators import Generator, ParameterPoints, Trajectory
from nlmm.bases.nlmm.ordering import compress
from nlmm.errors import InputError, NumericalError, context, listed
from nlmm.io.matrix_files import read_matrix
from nlmm.linalg.subspaces import krylov_vectors, real_parts, unit_columns
from nlmm.models.model import Model
from nlmm.options import Count, Interval, Many, Positive, Real
from nlmm.progress import progress
from nlmm.roms.interface import Basis, Evidence, Samples, Traits
from nlmm.simulation.newton import Newton
from nlmm.simulation.runs import Case, Training

_ZERO_CROSSING = 1e-11  # an x / s(x) this far below its usual size is a zero that rounding missed
_LISTED_FAILURES = 8  # more would drown the message


class _File(schema.Options):
    file: Path


def _guesses(given: Any) -> Any:
    if isinstance(given, dict):
        return schema.validate(_File, given).model_dump(mode="json")
    return None if given is None else dense(as_real(given, "guesses")).tolist()


class Options(operating_points.Options):
    generators: Many[Generator]
    """The signal generators."""
    snapshots: Count = Field(1, le=100_000)
    """K: equidistant collocation points for each generator."""
    interval: Interval | None = None
    """The span of those points. If the model has a training input, the default is [0, t_end]."""
    times: Many[Annotated[Real, Field(ge=0)]] | None = None
    """Collocation times chosen by hand, in place of `snapshots` and `interval`."""
    guess: Literal["neighbour", "linearised", "zero"] = "neighbour"
    """Newton starts from the point before, from the linearised model, or from the initial state."""
    guesses: Annotated[Any, PlainValidator(_guesses)] = None
    """Your own guesses for v: one column for all points or one for each, or `{file: PATH}`."""
    solver: Literal["newton", "scipy"] = "newton"
    """`scipy` is MINPACK's root finder, like MATLAB's fsolve. It is dense, so for small n."""
    newton_tolerance: Positive = Field(1e-10, lt=1)
    """The relative size of the last Newton update."""
    moments: Count = Field(1, le=100)
    """Columns a point. Those after the first come from Newton's last factorisation."""
    columns: Literal["v", "z", "unit"] = "v"
    """What the SVD sees: Algorithm 1's v, the states z = v x, or columns of length one."""
    gram_schmidt: bool = False
    """Orthonormalise column by column. The SVD then deflates the triangular factor."""
    svd: bool = True
    """Order the basis by an SVD. Without it, `r_defl` takes the first columns as computed."""
    compress: bool = False
    """Simulate the undeflated ROM on the training input, and order the basis by that run."""

    @model_validator(mode="after")
    def _one_set_of_times(self) -> Self:
        if self.times and (self.interval or self.snapshots > 1):
            raise ValueError("give `times`, or `snapshots` and `interval`, but not both")
        if self.interval and self.interval[0] < 0:
            raise ValueError("interval: a generator starts at t = 0, so times cannot be negative")
        return self

    def check(self, fom: Model) -> None:
        super().check(fom)
        for index, generator in enumerate(self.generators):
            with context(f"generators.{index}"):
                generator.check(fom)
        self.own_guesses(fom)

    def wants_training(self, fom: Model) -> bool:
        return self.compress or (self.snapshots > 1 and not self.interval)

    def own_guesses(self, fom: Model) -> Array | None:
        given = self.guesses
        if given is None:
            return None
        given = read_matrix(Path(given["file"])) if isinstance(given, dict) else given
        return dense(as_matrix(given, "guesses", fom.n_states, None))

    def collocation_times(self, training: Training | None) -> Array:
        start, end = self.interval or (0, training.grid.t_end if training else 0)
        return np.array(self.times or np.linspace(start, end, self.snapshots))


TRAITS = Traits(
    wants_optional=Options.wants_training,
    takes_scaled_model=lambda options: options.guesses is None,  # those are in the user's units
    takes_singular_mass=True,
)


@dataclass(frozen=True)
class _Sweep:
    """One generator's trajectory, on the model at one set of parameters and one initial state."""

    newton: Newton
    trajectory: Trajectory


def basis(
    fom: Model, options: Options, cases: tuple[Case, ...], training: Training | None = None
) -> Basis:
    """Algorithm 1."""
    sweeps = list(_sweeps(fom, options, cases, options.collocation_times(training)))
    points = []
    columns = []
    for newton, point in _solve_all(sweeps, options.own_guesses(fom), options):  # lines 1 to 5
        points.append((newton.model, point))
        if point.v is not None:
            columns.append(real_parts(_moments(newton, point, options)))
    if not any(block.any() for block in columns):
        reason = "every solution is zero" if columns else _why_failed(points[0][1])
        raise NumericalError(f"none of the {len(points)} collocation points is of use: {reason}")
    columns = [*_initial_states(fom, cases, columns), *columns]
    V, sigma = deflate(np.hstack(columns), options.gram_schmidt, options.svd)  # lines 6 and 9
    result = _with_record(fom, Basis(V, sigma, keeps_order=not options.svd), points)
    return compress(fom, result, training) if options.compress and training else result


def _sweeps(
    fom: Model, options: Options, cases: tuple[Case, ...], times: Array
) -> Iterator[_Sweep]:
    """Each generator at its own parameter points, the method's, or those of the training runs."""
    for generator in options.generators:
        points = generator.mu or options.mu
        for case in _at_points(cases, points) if points else cases:
            model = fom.at(case.mu)
            if case.x0 is not None:
                model = copy.copy(model)
                model.x0 = case.x0
            newton = Newton(model, options.newton_tolerance)
            for trajectory in generator.trajectories(model, times):
                yield _Sweep(newton, trajectory)


def _at_points(cases: tuple[Case, ...], points: ParameterPoints) -> list[Case]:
    """Each of the points, with each distinct initial state of the cases."""
    starts = {None if case.x0 is None else case.x0.tobytes(): case.x0 for case in cases}
    return [Case(mu, x0) for mu in points for x0 in starts.values()]


def _initial_states(fom: Model, cases: tuple[Case, ...], columns: list[Array]) -> list[Array]:
    """A column for each run's own initial state, as long as the longest of the others."""
    longest = max(np.linalg.norm(block, axis=0).max() for block in columns)
    starts = [case.x0 for case in _at_points(cases, [{}]) if case.x0 is not None]
    return [longest * unit_columns((x0 - fom.x0)[:, None]) for x0 in starts]


def _solve_all(
    sweeps: list[_Sweep], own: Array | None, options: Options
) -> Iterator[tuple[Newton, Point]]:
    pairs = [(i, k) for i, sweep in enumerate(sweeps) for k in range(len(sweep.trajectory.x))]
    if own is not None and own.shape[1] not in (1, len(pairs)):
        raise InputError(f"guesses has {own.shape[1]} columns for {len(pairs)} points")
    neighbour = np.zeros(sweeps[0].newton.model.n_states)
    for index, (i, k) in enumerate(progress(pairs, "collocation points")):
        newton = sweeps[i].newton
        trajectory = sweeps[i].trajectory
        x = 0.0 if _crosses_zero(trajectory, k) else trajectory.x[k]
        rate = trajectory.rate[k]
        u = trajectory.u[k]
        if own is not None:
            guess = own[:, index % own.shape[1]] * x
        elif options.guess == "linearised":
            guess = linearised_guess(newton, x, rate, u)
        elif options.guess == "neighbour":
            guess = neighbour
        else:
            guess = np.zeros_like(neighbour)
        label = i, trajectory.times[k]
        point = collocate(newton, label, x, rate, u, guess, use_scipy=options.solver == "scipy")
        if point.v is not None:
            neighbour = point.v * x
        yield newton, point


def _crosses_zero(trajectory: Trajectory, k: int) -> bool:
    """Whether x is zero at point k, but for rounding."""
    x = np.abs(trajectory.x)
    rate = np.abs(trajectory.rate)
    return bool(x[k] * rate.max() < _ZERO_CROSSING * rate[k] * x.max())


def _moments(newton: Newton, point: Point, options: Options) -> Array:
    """The point's column, scaled for the SVD, and its higher moments at the same length."""
    assert point.v is not None
    length = np.linalg.norm(point.v)
    scale = {"v": 1.0, "z": abs(point.record.x), "unit": 1 / length if length else 0.0}
    if options.moments == 1 or point.record.x == 0 or not length:
        return scale[options.columns] * point.v[:, None]
    vectors = krylov_vectors(newton.factorization, newton.model.E, point.v, options.moments)
    return scale[options.columns] * length * vectors


def _with_record(fom: Model, found: Basis, points: list[tuple[Model, Point]]) -> Basis:
    """Add the record of each point, and the solved states for DEIM to sample at."""
    solved = [(model, point) for model, point in points if point.v is not None]
    changes = np.transpose(
        [
            model.x0 - fom.x0 + np.real(point.record.x * np.asarray(point.v))
            for model, point in solved
        ]
    )
    samples = Samples(
        q=np.linalg.lstsq(found.V.T @ found.V, found.V.T @ changes)[0].T,
        u=np.real([point.u for _, point in solved]),
        mu=np.array([list(model.mu.values()) for model, _ in solved]),
    )
    evidence = Evidence(
        warnings=_failures([point for _, point in points]),
        points=as_columns([point.record for _, point in points]),
    )
    return dataclasses.replace(found, samples=samples, evidence=evidence)


def _failures(points: list[Point]) -> tuple[str, ...]:
    lost = [index for index, point in enumerate(points) if point.v is None]
    if not lost:
        return ()
    where = listed([str(index) for index in lost], _LISTED_FAILURES)
    warning = f"{len(lost)} of {len(points)} collocation points failed and are left out ({where})"
    causes = [points[index].cause for index in lost if points[index].cause]
    return (f"{warning}: {causes[0]}" if causes else warning,)


def _why_failed(point: Point) -> str:
    return f"at the first, {point.cause}" if point.cause else "Newton failed at every one"
