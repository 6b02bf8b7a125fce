"""Nonlinear moment matching, the paper's Algorithm 1: one nonlinear system a collocation point."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from nlmm import options as schema
from nlmm.analysis.transfer import krylov_vectors
from nlmm.arrays import Array, as_matrix, as_real, dense
from nlmm.bases.deflation import deflate
from nlmm.bases.nlmm.collocation import Point, as_columns, collocate, linearised_guess
from nlmm.bases.nlmm.generators import Generator, Trajectory
from nlmm.bases.nlmm.intermediate import compress
from nlmm.errors import InputError, NumericalError, context
from nlmm.io.matrix_files import read_matrix
from nlmm.linalg.subspaces import real_parts
from nlmm.models.model import Model
from nlmm.options import Count, Interval, Many, Positive, Real
from nlmm.progress import progress
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Samples, Traits
from nlmm.simulation.newton import Newton
from nlmm.simulation.runs import Training

_ZERO_CROSSING = 1e-11  # an x / s(x) this far below its usual size is a zero that rounding missed
_LISTED_FAILURES = 8  # more would drown the message


class _File(schema.Options):
    file: Path


def _guesses(given: Any) -> Any:
    if isinstance(given, dict):
        return schema.validate(_File, given).model_dump(mode="json")
    return None if given is None else dense(as_real(given, "guesses")).tolist()


class Options(interface.Options):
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


TRAITS = Traits(wants_optional=Options.wants_training)


def basis(fom: Model, options: Options, training: Training | None = None) -> Basis:
    """Algorithm 1."""
    times = options.collocation_times(training)
    newton = Newton(fom, options.newton_tolerance)
    trajectories = [
        trajectory
        for generator in options.generators
        for trajectory in generator.trajectories(fom, times)
    ]
    points = []
    columns = []
    for point in _solve_all(newton, trajectories, options):  # lines 1 to 5
        points.append(point)
        if point.v is not None:
            columns.append(real_parts(_moments(newton, point, options)))
    if not any(block.any() for block in columns):
        reason = "every solution is zero" if columns else "Newton failed at every one"
        raise NumericalError(f"none of the {len(points)} collocation points is of use: {reason}")
    V, sigma = deflate(np.hstack(columns), options.gram_schmidt, options.svd)  # lines 6 and 9
    result = _with_record(fom, Basis(V, sigma), points)
    return compress(fom, result, training.runs[0]) if options.compress and training else result


def _solve_all(newton: Newton, trajectories: list[Trajectory], options: Options) -> Iterator[Point]:
    own = options.own_guesses(newton.model)
    pairs = [(i, k) for i, trajectory in enumerate(trajectories) for k in range(len(trajectory.x))]
    if own is not None and own.shape[1] not in (1, len(pairs)):
        raise InputError(f"guesses has {own.shape[1]} columns for {len(pairs)} points")
    neighbour = np.zeros(newton.model.n_states)
    for index, (i, k) in enumerate(progress(pairs, "collocation points")):
        trajectory = trajectories[i]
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
        yield point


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


def _with_record(fom: Model, found: Basis, points: list[Point]) -> Basis:
    """Add the record of each point, and the solved states for DEIM to sample at."""
    solved = [point for point in points if point.v is not None]
    states = np.transpose([np.real(point.record.x * np.asarray(point.v)) for point in solved])
    lost = [index for index, point in enumerate(points) if point.v is None]
    where = ", ".join(map(str, lost[:_LISTED_FAILURES]))
    if len(lost) > _LISTED_FAILURES:
        where += ", ..."
    warning = f"{len(lost)} of {len(points)} collocation points failed and are left out ({where})"
    return dataclasses.replace(
        found,
        samples=Samples.at_defaults(
            fom,
            np.linalg.lstsq(found.V.T @ found.V, found.V.T @ states)[0].T,
            np.real([point.u for point in solved]),
        ),
        warnings=(warning,) if lost else (),
        points=as_columns([point.record for point in points]),
    )
