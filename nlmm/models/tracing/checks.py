"""Comparing a traced model with the function that it came from, entry by entry."""

import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array, by_field
from nlmm.errors import InputError, notify
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.tracing import slopes
from nlmm.models.tracing.equations import Equations
from nlmm.models.tracing.rounding import NOISE, error_bound
from nlmm.models.tracing.traced import perturbed

# How far the trial points lie from x0, relative to each state's size. A state that starts at zero
# may be in nanometres or in pascals, and a kink may lie anywhere, so they span all of that.
_DISTANCES = (1e-9, 1e-6, 1e-3, 0.03, 0.5, 3.0, 30.0, 1e3, 1e6)
_SMALL_MODEL = 1000  # states; with few entries one trial says little, but costs little too
_ROUNDS_IF_SMALL = 4
_SLOPE_DISTANCE = 0.03  # of the state at which slopes are checked, beside x0
_MU_CHANGE = 0.25  # relative; small enough to keep most parameters meaningful
# One perturbed trace happens to miss a cancellation in one entry of a million. Two never do.
_PERTURBED_TRACES = 2


@dataclass(frozen=True)
class Recording:
    """A traced model, and what it was built from: "f" and perhaps "output"."""

    model: MatrixModel
    equations: dict[str, Equations]


@dataclass(frozen=True)
class TrialPoint:
    model: Model  # the traced one, at this point's parameter values
    x: Array
    u: Array
    distance: float

    def of(self, model: Model, name: str) -> Array:
        """The values of a model's "f" or "output" here."""
        if model is not self.model:
            model = model.at(self.model.mu)
        method = model.rhs if name == "f" else model.output
        return np.asarray(method(self.x, self.u), dtype=float)


class Check:
    """`plain` calls the user's functions on numbers, and `record` traces them once more."""

    def __init__(self, plain: Model, traced: Recording, record: Callable[[], Recording]) -> None:
        self._plain = plain
        self._traced = traced
        self._record = record

    def run(self) -> None:
        """Raise an InputError unless each entry agrees wherever it is finite, and is somewhere.

        Slopes that differ where the values agree get a notice, since runs are right all the same.
        """
        equations = self._traced.equations
        was_compared = {name: np.zeros(equations[name].size, bool) for name in equations}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for trial in _trial_points(self._traced.model):
                for name in equations:
                    was_compared[name] |= self._compare(name, trial)
        for name, entries in was_compared.items():
            if not entries.all():
                raise InputError(
                    f"cannot check the trace of {name}: its entry {entries.argmin()} is not finite "
                    "at any state that was tried. Give an x0 near which it is finite."
                )
        for name in equations:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                finding = next(self._wrong_slopes(name), None)
            if finding:
                notify(
                    f"the trace of {name} has the right values, but {finding}. Linearisations "
                    "there are wrong, and Newton's method may be slow. Look for a special case at "
                    "one value, as in np.where(x == 0, 1, x / np.expm1(x)), and give it its slope "
                    "(1 - x / 2), or for a root that cancels, as in np.sqrt(x**2), and use np.abs."
                )

    def _wrong_slopes(self, name: str) -> Iterator[str]:
        model = self._traced.model
        rng = np.random.default_rng(0)
        m, sizes = model.n_inputs, _sizes(model)
        nearby = model.x0 + _SLOPE_DISTANCE * sizes * rng.random(model.n_states)
        for place, x, u in (
            ("x0", model.x0, np.zeros(m)),
            ("a trial state", nearby, rng.random(m)),
        ):
            of_states = functools.partial(self._plain_values, name, u=u)
            of_inputs = functools.partial(self._plain_values, name, x)
            for moved, function, point, scales, traced in (
                ("states", of_states, x, sizes, slopes.state_slopes),
                ("inputs", of_inputs, u, np.ones(m), slopes.input_slopes),
            ):
                if len(point) == 0:
                    continue
                if found := slopes.mismatch(function, point, scales, traced(model, name, x, u)):
                    yield (
                        f"as the {moved} move from {place}, its entry {found.row} has the slope "
                        f"{found.traced:.4g} in place of {found.by_differences:.4g}"
                    )

    def _plain_values(self, name: str, x: Array, u: Array) -> Array:
        """They are NaN outside the function's domain."""
        try:
            return np.asarray((self._plain.rhs if name == "f" else self._plain.output)(x, u), float)
        except (ArithmeticError, ValueError):
            return np.full(self._traced.equations[name].size, np.nan)

    def _compare(self, name: str, trial: TrialPoint) -> Array | bool:
        """Which entries could be compared at this point."""
        try:
            expected = trial.of(self._plain, name)
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            return False  # the point lies outside the function's domain
        traced = trial.of(trial.model, name)
        if expected.shape != traced.shape:
            raise _disagreement(name, f"it gives {expected.size} values, not {traced.size}")

        # Each allowance for rounding costs more than the last, and is needed less often.
        difference = np.abs(traced - expected)
        is_compared = np.isfinite(difference)
        is_wrong = is_compared & (difference > NOISE * np.abs(expected))
        if is_wrong.any():
            equations = self._traced.equations[name]
            is_wrong &= difference > error_bound(equations, trial.x, trial.u, trial.model.mu)
        if is_wrong.any() and np.array_equal(trial.of(self._plain, name), expected, equal_nan=True):
            for model in self._perturbed_models:
                is_wrong &= difference > np.abs(trial.of(model, name) - traced)
        if trial.distance <= 1 and np.isfinite(expected).all():  # further out, either may overflow
            is_wrong |= ~is_compared
        if is_wrong.any():
            row = is_wrong.argmax()
            place = "x0" if trial.distance == 0 else "a trial state"
            found = f"its entry {row} is {expected[row]:.12g} at {place}, not {traced[row]:.12g}"
            raise _disagreement(name, found)
        return is_compared

    @functools.cached_property
    def _perturbed_models(self) -> list[Model]:
        """Traces in which nothing cancels exactly.

        In np.diff(1e5 + v**2) the function loses digits to a constant that the traced model no
        longer has. These models lose them too.
        """
        rng = np.random.default_rng(0)
        with perturbed(lambda size: 1 + NOISE * rng.uniform(-1, 1, size)):
            return [self._record().model for _ in range(_PERTURBED_TRACES)]


def _disagreement(name: str, finding: str) -> InputError:
    return InputError(
        f"cannot trace {name}: on plain arrays {finding} as in the traced model. The function must "
        "depend on its arguments alone. Look for random numbers, values kept from an earlier call, "
        "`isinstance` or `try` that treat a traced array differently, and `a += ...` on a plain "
        "array that has another name too."
    )


def _sizes(model: Model) -> Array:
    """The typical size of each state, as far as x0 tells."""
    fields = by_field(np.abs(model.x0), model.fields)
    return np.concatenate([np.where(field > 0, field, field.mean() or 1.0) for field in fields])


def _trial_points(model: Model) -> Iterator[TrialPoint]:
    """States on both sides of x0, and states above it, which roots and logarithms need."""
    rng = np.random.default_rng(0)
    n, m = model.n_states, model.n_inputs
    sizes = _sizes(model)
    yield TrialPoint(model, model.x0, rng.random(m), 0.0)
    for _ in range(_ROUNDS_IF_SMALL if n <= _SMALL_MODEL else 1):
        for distance in _DISTANCES:
            x = model.x0 + distance * sizes * rng.uniform(-1, 1, n)
            yield TrialPoint(model, x, distance * rng.uniform(-1, 1, m), distance)
        moved = _at_other_values(model, rng)
        for distance, level in zip(_DISTANCES, rng.permutation(_DISTANCES), strict=True):
            x = model.x0 + distance * sizes * rng.random(n)
            yield TrialPoint(moved, x, level * rng.random(m), max(distance, level))


def _at_other_values(model: Model, rng: np.random.Generator) -> Model:
    """The model with all parameters moved, or else as it is if they cannot be moved so far."""
    for sign in (1, -1):
        changes = sign * _MU_CHANGE * rng.random(len(model.mu))
        pairs = zip(model.mu.items(), changes, strict=True)
        try:
            return model.at({name: old + change * (old or 1) for (name, old), change in pairs})
        except InputError:
            continue
    return model
