"""Runs from an envelope: steps, noise, sweeps and corners, with inputs alone and together.

A draw depends only on its stream and its number, so results are reproducible. The draws of one
stream are independent and alike, which the promise rests on.
"""

import enum
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.envelopes.bounds import Bounds, Envelope
from nlmm.errors import listed
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import Signal
from nlmm.simulation.time_grid import TimeGrid

_AT_A_BOUND = 0.6  # of the levels of steps, and of constant values: errors peak at the edges
_SHORTEST_SWING = 2  # time steps, from one level to the next
_TRAINING_DRAWS = 8  # and one more for each further input or parameter that varies
_MOST_TRAINING_DRAWS = 16
_FIRST_SWINGS = 6  # in the first training run
_NAMED = 3  # inputs or parameters in a draw's description


class Stream(enum.IntEnum):
    TRAINING = 0
    VALIDATION = 1
    SEARCH = 2
    FRESH = 3
    TEST = 4  # of studies


@dataclass(frozen=True, eq=False)
class Draw:
    name: str  # says what it is, for messages
    inputs: Array  # (times, m), linear between the times
    mu: Mapping[str, float]  # those that vary

    @property
    def description(self) -> str:
        """Its name without the title."""
        return self.name.partition(" (")[2][:-1]

    def run(self, grid: TimeGrid) -> Run:
        values = functools.partial(_between, grid.times, self.inputs)
        return Run(Signal(values, self.name, self.inputs.shape[1]), grid, self.mu)


def _between(knots: Array, rows: Array, times: Array) -> Array:
    columns = [np.interp(times, knots, column) for column in rows.T]
    return np.reshape(columns, (rows.shape[1], len(times))).T


def draw(envelope: Envelope, grid: TimeGrid, stream: Stream, number: int) -> Draw:
    random = np.random.default_rng([stream, number])
    moving = [name for name, bounds in envelope.inputs.items() if bounds.width]
    mode = random.choice(["each", "each", "together", "alone"]) if len(moving) > 1 else "each"
    shares: dict[str, Array | float] = {name: _level(random) for name in envelope.inputs}
    parts = []
    if mode == "together":
        slowest = max(envelope.inputs[name].rise_time for name in moving)
        family, shape = _shape(random, grid, slowest)
        shares |= {name: shape if random.random() < 2 / 3 else 1 - shape for name in moving}
        parts.append(f"{family} of all inputs together")
    else:
        for name in [moving[random.integers(len(moving))]] if mode == "alone" else moving:
            family, shares[name] = _shape(random, grid, envelope.inputs[name].rise_time)
            parts.append(f"{family} of {name}" + (" alone" if mode == "alone" else ""))
    mu = {name: float(one.at(_level(random))) for name, one in envelope.mu.items() if one.width}
    title = f"{stream.name.lower()} draw {number}"
    return Draw(described(title, parts, mu), _inputs(envelope, grid, shares), mu)


def corners(envelope: Envelope, grid: TimeGrid, most: int) -> list[Draw]:
    """Everything at a bound for the whole run: all high, all low, and then others at random."""
    varying = [name for name, one in (*envelope.inputs.items(), *envelope.mu.items()) if one.width]
    random = np.random.default_rng(0)
    count = len(varying)
    chosen = dict.fromkeys([(1,) * count, (0,) * count])
    while len(chosen) < min(most, 2**count):
        chosen[tuple(random.integers(2, size=count).tolist())] = None
    found = []
    for number, corner in enumerate(chosen):
        shares = dict(zip(varying, corner, strict=True))
        mu = {name: float(one.at(shares[name])) for name, one in envelope.mu.items() if one.width}
        levels = {name: float(shares.get(name, 0)) for name in envelope.inputs}
        parts = [
            f"{name} at {one.at(levels[name]):.4g}"
            for name, one in envelope.inputs.items()
            if one.width
        ]
        name = described(f"corner {number}", parts, mu)
        found.append(Draw(name, _inputs(envelope, grid, levels), mu))
    return found


def training_draws(envelope: Envelope, grid: TimeGrid) -> list[Draw]:
    """Those to start from. The first surely moves every input, and the last is a corner."""
    varying = sum(bool(one.width) for one in (*envelope.inputs.values(), *envelope.mu.values()))
    count = min(_TRAINING_DRAWS + varying - 1, _MOST_TRAINING_DRAWS)
    drawn = [draw(envelope, grid, Stream.TRAINING, number) for number in range(1, count - 1)]
    return [_all_moving(envelope, grid), *drawn, corners(envelope, grid, 2)[0]]


def _all_moving(envelope: Envelope, grid: TimeGrid) -> Draw:
    """Each input swings from its rest, ever faster and at a pace of its own."""
    shares: dict[str, Array | float] = {}
    progress = grid.times / grid.t_end
    for place, (name, bounds) in enumerate(envelope.inputs.items()):
        rest = (bounds.rest - bounds.low) / (bounds.width or 1.0)
        swings = (1 + place / len(envelope.inputs)) * _FIRST_SWINGS * (progress + progress**2) / 2
        shares[name] = (1 + np.sin(np.arcsin(2 * rest - 1) + np.pi * swings)) / 2
    mu = {name: float(one.at(1 / 2)) for name, one in envelope.mu.items() if one.width}
    parts = ["slow sweeps"] if any(one.width for one in envelope.inputs.values()) else []
    return Draw(described("training draw 0", parts, mu), _inputs(envelope, grid, shares), mu)


def described(title: str, parts: list[str], mu: Mapping[str, float]) -> str:
    values = [f"{name} = {value:.4g}" for name, value in mu.items()]
    return f"{title} ({', '.join(listed(some, _NAMED) for some in (parts, values) if some)})"


def limited(envelope: Envelope, grid: TimeGrid, wanted: Array) -> Array:
    """The inputs that follow the wanted ones as closely as the envelope allows."""
    inputs = np.empty_like(wanted, dtype=float)
    for column, bounds in enumerate(envelope.inputs.values()):
        inputs[:, column] = _followed(bounds, grid, wanted[:, column])
    return inputs


def at_rest_from(envelope: Envelope, run: Run, row: int) -> Array:
    """The run's inputs, which go to rest from this row on."""
    wanted = run.inputs.copy()
    wanted[row:] = [bounds.rest for bounds in envelope.inputs.values()]
    return np.vstack([run.inputs[:row], limited(envelope, run.grid, wanted)[row:]])


def _followed(bounds: Bounds, grid: TimeGrid, wanted: Array) -> Array:
    values = np.clip(wanted, bounds.low, bounds.high)
    if bounds.start is not None:
        values[0] = bounds.start
    if bounds.rise_time <= grid.dt:
        return values
    most = bounds.width * grid.dt / bounds.rise_time

    def step(value: float, aim: float) -> float:
        return min(max(aim, value - most), value + most)

    return np.array(list(itertools.accumulate(values.tolist(), step)))


def _inputs(envelope: Envelope, grid: TimeGrid, shares: Mapping[str, Array | float]) -> Array:
    wanted = np.empty((len(grid.times), len(envelope.inputs)))
    for column, (name, bounds) in enumerate(envelope.inputs.items()):
        wanted[:, column] = bounds.at(shares[name])
    return limited(envelope, grid, wanted)


def _level(random: np.random.Generator) -> float:
    return float(random.integers(2) if random.random() < _AT_A_BOUND else random.random())


def _shape(random: np.random.Generator, grid: TimeGrid, rise_time: float) -> tuple[str, Array]:
    """A family's name, and shares of the range. Its time scale is that of one swing."""
    times = grid.times
    longest = grid.t_end / 2
    shortest = min(max(rise_time, _SHORTEST_SWING * grid.dt), longest)
    scale, other = shortest * (longest / shortest) ** random.random(2)
    count = int(2 * grid.t_end / scale) + 2
    family = random.choice(["steps", "noise", "a sweep", "a tone"], p=[0.45, 0.2, 0.25, 0.1])
    if family == "steps":
        jumps = np.cumsum(random.exponential(scale, count))
        at_a_bound = random.random(count + 1) < _AT_A_BOUND
        levels = np.where(at_a_bound, random.integers(2, size=count + 1), random.random(count + 1))
        return family, levels[np.searchsorted(jumps, times)]
    if family == "noise":
        return family, np.interp(times, scale * np.arange(count), random.random(count))
    swings = np.geomspace(scale, other if family == "a sweep" else scale, len(times))
    phase = np.pi * (np.cumsum(grid.dt / swings) + 2 * random.random())
    return family, (1 + np.sin(phase)) / 2
