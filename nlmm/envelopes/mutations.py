"""Runs near a given one within its envelope: harsher ones to search with, and gentler ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Draw, Stream, described, draw, limited
from nlmm.simulation.runs import Run

_MOST_STRETCH = 2.0  # of time, either way
_SLOWER = 4  # times the rise time, or
_SLOW = 0.05  # this part of the run


def mutated(envelope: Envelope, run: Run, number: int) -> Draw:
    """With one random change, to one input or to all."""
    random = np.random.default_rng([Stream.SEARCH, number, 1])
    times, inputs = run.times, run.inputs.copy()
    lows, highs = np.reshape([(one.low, one.high) for one in envelope.inputs.values()], (-1, 2)).T
    moving = np.flatnonzero(highs > lows)
    mu = dict(run.mu)
    varying = [name for name, bounds in envelope.mu.items() if bounds.width]
    changes = ["squared", "stretched", "mirrored", "held", "spliced"] if len(moving) else []
    change = random.choice(changes + ["moved"] * bool(varying))
    cut = random.integers(len(times))
    if change == "moved":
        name = varying[random.integers(len(varying))]
        share = random.integers(2) if len(moving) else random.random()
        mu[name] = float(envelope.mu[name].at(share))
    elif change == "squared":
        inputs = np.where(inputs > (lows + highs) / 2, highs, lows)
    elif change == "stretched":
        rows = np.arange(len(times)) * _MOST_STRETCH ** random.uniform(-1, 1)
        inputs = inputs[np.round(rows).astype(int) % len(times)]
    elif change == "spliced":
        inputs[cut:] = draw(envelope, run.grid, Stream.SEARCH, number).inputs[cut:]
    else:
        column = random.choice(moving)
        if change == "mirrored":
            inputs[:, column] = lows[column] + highs[column] - inputs[:, column]
        else:
            rows = slice(cut) if random.random() < 1 / 2 else slice(cut, None)
            inputs[rows, column] = random.choice([lows[column], highs[column]])
    name = described(f"searched run {number}", [f"a bad run, {change}"], mu)
    return Draw(name, limited(envelope, run.grid, inputs), mu)


def narrowed(envelope: Envelope, t_end: float) -> Iterator[tuple[str, Envelope]]:
    """Envelopes that ask less of one input or parameter, each with words for that."""
    for name, bounds in envelope.inputs.items():
        if not bounds.width:
            continue
        rise_time = max(_SLOWER * bounds.rise_time, _SLOW * t_end)
        slower = replace(bounds, rise_time=rise_time, start=bounds.rest)
        words = f"a rise time of {rise_time:.3g} for {name}, from a start at {bounds.rest:.4g}"
        yield words, replace(envelope, inputs={**envelope.inputs, name: slower})
        low, high = (bounds.low + bounds.rest) / 2, (bounds.high + bounds.rest) / 2
        half = replace(bounds, low=low, high=high, rise_time=bounds.rise_time / 2)
        words = f"a range of {low:.4g} to {high:.4g} for {name}"
        yield words, replace(envelope, inputs={**envelope.inputs, name: half})
    for name, bounds in envelope.mu.items():
        if bounds.width:
            middle = float(bounds.at(1 / 2))
            held = replace(bounds, low=middle, high=middle)
            yield (
                f"holding {name} at {middle:.4g}",
                replace(envelope, mu={**envelope.mu, name: held}),
            )


def confined(envelope: Envelope, run: Run) -> Draw:
    """The nearest run within a narrower envelope."""
    mu = {
        name: min(max(value, envelope.mu[name].low), envelope.mu[name].high)
        for name, value in run.mu.items()
    }
    return Draw(run.signal.name, limited(envelope, run.grid, run.inputs), mu)
