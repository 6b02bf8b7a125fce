"""Errors between the outputs of two runs. Outputs have the shape (times, p)."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.variations import finer
from nlmm.arrays import Array
from nlmm.errors import DivergedError
from nlmm.models.model import Model
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run
from nlmm.simulation.time_grid import MAX_STEPS, TimeGrid

# An output that moves by less than this part of its size is constant: a time step is solved to
# 1e-11, so the rest is the solver's noise.
NO_CHANGE = 1e-10
FAR_OFF = 100  # times the reference's own change: no ROM that is merely poor is off by that much
_CONFIRMS = 10  # likewise, for the other outputs or the states to bear that out
_RUNAWAY = 1e4  # growth over the second half of a run that, with no target, counts as a blow-up
_TOO_COARSE = 0.05  # a reference that is off by more than this says little about the model
_SCHEME_ORDERS = {"implicit_euler": 1, "bdf2": 2}
_ADAPTIVE_ORDER = 5


def relative_error(y: Array, approximation: Array, norm: float = 1) -> float:
    """The worst output's norm(y - approximation) / norm(y) over time.

    An output that is zero throughout is left out; if all are, the error is NaN.
    """
    peaks = np.abs(y).max(axis=0)
    live = peaks > 0
    if not live.any():
        return np.nan
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.linalg.norm((y - approximation)[:, live] / peaks[live], norm, axis=0)
    return float(np.max(errors / np.linalg.norm(y[:, live] / peaks[live], norm, axis=0)))


def relative_change(y: Array, approximation: Array) -> float:
    """The worst output's sum |y - approximation| / sum |y - y(0)|, whatever its zero point is.

    An output that does not move is left out; if none moves, the error is NaN.
    """
    moving = _moving(y)
    return relative_error((y - y[0])[:, moving], (approximation - y[0])[:, moving])


def _moving(y: Array) -> Array:
    return np.abs(y - y[0]).max(axis=0) > NO_CHANGE * np.abs(y).max(axis=0)


def worst_error(y: Array, approximation: Array) -> float:
    """The larger of rel_l1 and rel_change.

    It is infinite if the approximation is not finite, and NaN only if y is zero throughout.
    """
    if not (np.isfinite(approximation).all() and np.isfinite(y).all()):
        return np.inf
    return float(np.fmax(relative_error(y, approximation), relative_change(y, approximation)))


def has_blown_up(y: Array, approximation: Array, state_excess: float = 0.0) -> bool:
    """Whether a run that stayed finite has left the reference y by orders of magnitude.

    An output that the input hardly reaches is easily off by that much, so more evidence is needed:
    its error has grown by as much during the run, or all outputs are well off, or the states are.
    `state_excess` is their error in units of the reference's own change, if that is known.
    """
    if not np.isfinite(approximation).all():
        return True
    moving = _moving(y)
    if not moving.any():
        return False
    change = np.abs(y - y[0]).max(axis=0)[moving]
    with np.errstate(over="ignore"):
        error = np.abs(approximation - y)[:, moving]
        early = error[: len(error) // 2 + 1].max(axis=0)
        peak = error.max(axis=0)
        is_far = peak > FAR_OFF * change
        has_grown = peak > FAR_OFF * early
        is_confirmed = (peak > _CONFIRMS * change).all() or state_excess > _CONFIRMS
    return bool((is_far & (has_grown | is_confirmed)).any())


def runs_away(q: Array, inputs: Array) -> bool:
    """Whether the state swells by orders of magnitude more than the input does."""
    half = len(q) // 2 + 1

    def growth(values: Array) -> Array:
        return np.abs(values).max(axis=0) / np.abs(values[:half]).max(axis=0)

    driven = np.nanmax(growth(inputs), initial=1.0)
    return bool(growth(np.abs(q).max(axis=1)) > _RUNAWAY * driven)


@dataclass(frozen=True)
class TimeError:
    """Estimates of the time stepping's own error. They are NaN where none could be made."""

    rel_l1: float = np.nan
    worst: float = np.nan  # the larger of that and rel_change
    obstacle: str = ""  # why there are none, to follow the words "the ROM"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.obstacle:
            return (f"time_error is not known: the ROM {self.obstacle}",)
        if not self.worst > _TOO_COARSE:
            return ()
        return (
            f"the time step is too coarse to trust the reference: the scheme's own error is about "
            f"{self.worst:.0%}; try a smaller dt, or a scheme of higher order, such as radau",
        )


def time_error(rom: Model, run: Run, y: Array) -> TimeError:
    """From y, the ROM's outputs for the run, and a run with half the step."""
    if 2 * len(y) > MAX_STEPS:
        return TimeError(obstacle="would take too many steps at half the time step")
    try:
        return richardson(y, integrate(rom, finer(run, 2))[::2], run.grid)
    except DivergedError as error:
        return TimeError(obstacle=f"{error} at half the time step")


def richardson(y: Array, closer: Array, grid: TimeGrid) -> TimeError:
    """Of the outputs y on the grid. `closer` are those at the same times, with half the step."""
    order = _SCHEME_ORDERS.get(grid.scheme, _ADAPTIVE_ORDER)
    with np.errstate(over="ignore", invalid="ignore"):
        exact = closer + (closer - y) / (2**order - 1)
    if has_blown_up(y, exact):
        return TimeError(obstacle="blows up at half the time step")
    return TimeError(relative_error(exact, y), worst_error(exact, y))
