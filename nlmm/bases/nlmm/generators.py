"""Signal generators x' = s(x), u = r(x), and the collocation points that they give."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nlmm.analysis.linearization import linearize
from nlmm.arrays import Array
from nlmm.bases.interpolation import optimal_shifts
from nlmm.errors import InputError, NumericalError
from nlmm.expressions.expression import Expression
from nlmm.expressions.syntax import ExpressionText
from nlmm.io.signal_files import read_generator_table
from nlmm.models.model import Model
from nlmm.options import Complex, Count, Interval, Many, Options, Real
from nlmm.simulation.signals import inputs_of

ParameterPoints = Many[dict[str, Real]]
System = tuple[list[Expression], list[Expression]]  # s(x) and r(x), in the same real variables

# A generator is integrated more tightly than Newton solves the points that it gives.
_GENERATOR_RTOL = 1e-12
_GENERATOR_ATOL = 1e-14  # of its initial state
_SHORTEST_SPAN = 1e-9  # solve_ivp needs an interval even if the only time is 0


@dataclass(frozen=True)
class Trajectory:
    """A scalar generator at its K collocation points: one pass of Algorithm 1's inner loop."""

    times: Array  # (K,)
    x: Array  # (K,)
    rate: Array  # (K,): s(x)
    u: Array  # (K, m): r(x)


class _AtParameters(Options):
    mu: ParameterPoints | None = None
    """Parameter points for this generator, in place of the method's."""

    def check(self, fom: Model) -> None:
        for point in self.mu or ():
            fom.at(point)


class _Generator(_AtParameters):
    input: Many[ExpressionText] | None = None
    """r(x): a number or an expression in x for each of the model's inputs. The default is x."""

    def variables(self) -> list[str]:
        return ["x"]

    def signal(self, n_inputs: int) -> list[Expression]:
        texts = self.input or [self.variables()[0]] * n_inputs
        return [Expression(text, self.variables()) for text in texts]

    def check(self, fom: Model) -> None:
        super().check(fom)
        given = len(self.signal(fom.n_inputs))
        if given != fom.n_inputs:
            raise InputError(f"input: has {given} entries, but the model has {fom.n_inputs} inputs")

    def _inputs(self, fom: Model, *x: Array) -> Array:
        signal = self.signal(fom.n_inputs)
        if any(map(np.iscomplexobj, x)) and not all(r.is_analytic for r in signal):
            raise InputError("a complex generator's input cannot use abs, min, max or steps")
        return np.reshape([r(*x) for r in signal], (fom.n_inputs, len(x[0]))).T


class _Exponential(_Generator):
    x0: Many[Complex]
    """The initial state. A list is one generator an amplitude."""
    directions: Many[Many[Complex]] | None = None
    """Tangential directions, one entry an input. Each is a generator with u = direction * r(x)."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if any(len(direction) != fom.n_inputs for direction in self.directions or []):
            raise InputError(f"directions: each needs {fom.n_inputs} entries, one an input")

    def _system(self, fom: Model, shifts: list[complex], offset: float = 0.0) -> System:
        """Real states for all shifts at once, two for a complex one. x stands for their sum."""
        if self.directions:
            raise InputError("directions: not for a manifold; write the direction into `input`")
        rates: list[str] = []
        summands = []
        one_of_each_pair = dict.fromkeys(complex(s.real, abs(s.imag)) for s in shifts)
        for shift in one_of_each_pair:
            real = f"x{len(rates) + 1}"
            summands.append(real)
            if shift.imag:
                imaginary = f"x{len(rates) + 2}"
                rates.append(f"{shift.real} * {real} + {offset} - {shift.imag} * {imaginary}")
                rates.append(f"{shift.imag} * {real} + {shift.real} * {imaginary}")
            else:
                rates.append(f"{shift.real} * {real} + {offset}")
        names = [f"x{i + 1}" for i in range(len(rates))]
        total = f"({' + '.join(summands)})"
        signal = [re.sub(r"\bx\b", total, r.text) for r in self.signal(fom.n_inputs)]
        return [Expression(s, names) for s in rates], [Expression(r, names) for r in signal]

    def _trajectories(
        self, fom: Model, times: Array, shifts: list[complex], offset: float = 0.0
    ) -> Iterator[Trajectory]:
        for shift, x0 in itertools.product(shifts, self.x0):
            if shift.imag < 0 and shift.conjugate() in shifts and not x0.imag:
                continue  # the real and imaginary parts of its partner span the same
            with np.errstate(all="ignore"):
                growth = np.expm1(shift * times) / shift if shift else times
                x: Array = x0 * np.exp(shift * times) + offset * growth
            x = x if x.imag.any() else x.real
            for direction in self.directions or [[1.0]]:
                yield Trajectory(times, x, shift * x + offset, self._inputs(fom, x) * direction)


class Linear(_Exponential):
    """x' = shift * x + offset, solved in closed form."""

    kind: Literal["linear"]
    shift: Many[Complex]
    """Real or complex (1+2j). A list is one generator a shift."""
    offset: Real = 0.0
    """The constant part of x'."""

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        return self._trajectories(fom, times, self.shift, self.offset)

    def system(self, fom: Model) -> System:
        return self._system(fom, self.shift, self.offset)


class Zero(_Exponential):
    """x' = 0: steady states. It has one collocation point, whatever `snapshots` says."""

    kind: Literal["zero"]

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        return self._trajectories(fom, times[:1], [0.0])

    def system(self, fom: Model) -> System:
        return self._system(fom, [0.0])


class LogSpaced(_Exponential):
    """Linear generators with logarithmically spaced shifts."""

    kind: Literal["log_spaced"]
    between: Interval
    """The smallest and the largest shift, both positive."""
    count: Count = Field(le=10_000)
    """How many shifts."""
    imaginary: bool = False
    """Put the shifts on the imaginary axis."""

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.between[0] <= 0:
            raise ValueError(f"between: expected positive ends, got {self.between}")
        return self

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        shifts = np.geomspace(self.between[0], self.between[1], self.count)
        return self._trajectories(fom, times, list(1j * shifts if self.imaginary else shifts))


class FromIrka(_AtParameters):
    """Linear generators with the shifts and directions that IRKA finds on the linearised model."""

    kind: Literal["irka"]
    order: Count
    """How many shifts, a conjugate pair counting as two."""
    x0: Many[Real]
    """The initial state. A list is one generator an amplitude."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if self.order > fom.n_states:
            raise InputError(f"order: {self.order} exceeds the model's {fom.n_states} states")

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        found = optimal_shifts(linearize(fom), self.order)
        if not found.converged:
            raise NumericalError(f"no shifts to take: {found.verdict}")
        for shift, right in zip(found.shifts, found.right, strict=True):
            linear = Linear(
                kind="linear", shift=[shift], x0=list(self.x0), directions=[list(right)]
            )
            yield from linear.trajectories(fom, times)


class Nonlinear(_Generator):
    """x' = rate(x), integrated numerically. With several states they are x1, x2, ..."""

    kind: Literal["nonlinear"]
    rate: Many[ExpressionText]
    """s(x), one expression a state."""
    x0: Many[Real]
    """The initial state, one number a state."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.rate) != len(self.x0):
            raise ValueError(f"rate has {len(self.rate)} entries, but x0 has {len(self.x0)}")
        self.rates()
        return self

    def variables(self) -> list[str]:
        return ["x"] if len(self.x0) == 1 else [f"x{i + 1}" for i in range(len(self.x0))]

    def rates(self) -> list[Expression]:
        return [Expression(text, self.variables()) for text in self.rate]

    def system(self, fom: Model) -> System:
        return self.rates(), self.signal(fom.n_inputs)

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        """One for each state, as the paper takes V column by column: r sees that state alone."""
        from scipy.integrate import solve_ivp

        rates = self.rates()
        run = solve_ivp(
            lambda _, x: [s(*x) for s in rates],
            (0, times.max() or _SHORTEST_SPAN),
            self.x0,
            "DOP853",
            dense_output=True,
            rtol=_GENERATOR_RTOL,
            atol=_GENERATOR_ATOL * (np.abs(self.x0).max() or 1),
        )
        if not run.success:
            raise NumericalError(f"the generator {self.rate} blows up at t = {run.t[-1]:g}")
        x = run.sol(times)
        for s, x_i, alone in zip(rates, x, np.eye(len(x)), strict=True):
            yield Trajectory(times, x_i, s(*x), self._inputs(fom, *(alone[:, None] * x)))


class Table(_Generator):
    """A generator given by its values. It has its own points, whatever `snapshots` says."""

    kind: Literal["table"]
    x: Many[Complex] | None = None
    """x at each point."""
    rate: Many[Complex] | None = None
    """s(x) at each point."""
    file: Path | None = None
    """In place of `x` and `rate`: a CSV file with the columns x, s(x) and maybe the inputs."""

    def _columns(self, fom: Model) -> tuple[Array, Array, Array]:
        """x, s(x) and the inputs."""
        if self.file is None and self.x and self.rate and len(self.x) == len(self.rate):
            return np.array(self.x), np.array(self.rate), self._inputs(fom, np.array(self.x))
        if self.file is None or self.x or self.rate:
            raise InputError("give `x` and `rate`, of equal lengths, or else `file`")
        table = read_generator_table(self.file, inputs_of(fom))
        has_inputs = not self.input and table.shape[1] == 2 + fom.n_inputs
        if table.shape[1] != 2 and not has_inputs:
            raise InputError(
                f"{self.file} has {table.shape[1]} columns; expected x, s(x) and, "
                f"unless `input` is given, none or all of the {fom.n_inputs} inputs"
            )
        u = table[:, 2:] if has_inputs else self._inputs(fom, table[:, 0])
        return table[:, 0], table[:, 1], u

    def check(self, fom: Model) -> None:
        super().check(fom)
        self._columns(fom)

    def trajectories(self, fom: Model, times: Array) -> Iterator[Trajectory]:
        x, rate, u = self._columns(fom)
        yield Trajectory(np.full(len(x), np.nan), x, rate, u)


Generator = Annotated[
    Linear | Nonlinear | Zero | LogSpaced | FromIrka | Table, Field(discriminator="kind")
]
