"""Do ROMs hold within their envelopes, and know when they do not?

Each benchmark is reduced on its ENVELOPE, and judged against the full model on inputs of shapes
that the draws do not produce: ramps, pulse-width modulation, single pulses, stairs, decays and
beats. The same shapes, half as large again or without their rise times, lie outside the envelope.
The full model's runs are cached.

    python bench/envelopes.py [--models heat_2d flame] [--mesh coarse] [--kind auto]
    python bench/envelopes.py --speed 300     # heat_2d with 90,000 states, against its draws
"""

import argparse
import hashlib
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from yardstick_cases import CACHE, MESHES, SIZES

import nlmm
from nlmm.benchmarks._parts import benchmark
from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Stream, draw, limited
from nlmm.simulation.time_grid import TimeGrid

BEYOND = 1.5  # times as far from rest, outside the envelope
SHAPES = {  # shares of the range, at the share s of the run
    "ramp": lambda s: s,
    "ramp down": lambda s: 1 - s,
    "sawtooth": lambda s: (4 * s) % 1,
    "slow PWM": lambda s: (5 * s) % 1 < 0.3,
    "fast PWM": lambda s: (23 * s) % 1 < 0.2 + 0.7 * s,
    "pulse": lambda s: abs(s - 0.2) < 0.015,
    "dip": lambda s: abs(s - 0.6) > 0.03,
    "stairs": lambda s: np.floor(6 * np.minimum(2 * s, 2 - 2 * s)).clip(0, 5) / 5,
    "decays": lambda s: np.exp(-6 * ((3 * s) % 1)),
    "beats": lambda s: (1 + np.sin(70 * s) * np.sin(9 * s)) / 2,
}


@dataclass(frozen=True)
class Judged:
    is_inside: bool
    error: float  # the largest, over the tolerance
    estimate: float  # y_error of the same output, likewise
    has_notice: bool


def test_inputs(envelope, grid):
    """Pairs of whether it is inside, and the inputs. Each input of a run has another shape."""
    shapes, s = list(SHAPES.values()), grid.times / grid.t_end
    bounds = list(envelope.inputs.values())
    rest = np.array([one.rest for one in bounds])
    jumping = {name: replace(one, rise_time=0.0) for name, one in envelope.inputs.items()}
    for first in range(len(shapes)):
        columns = [shapes[(first + 3 * k) % len(shapes)](s) * 1.0 for k in range(len(bounds))]
        wanted = np.transpose([one.at(shares) for one, shares in zip(bounds, columns, strict=True)])
        inside = limited(envelope, grid, wanted)
        yield True, inside
        sudden = limited(replace(envelope, inputs=jumping), grid, wanted)
        if first % 2:
            yield False, rest + BEYOND * (inside - rest)
        elif np.abs(np.diff(sudden, axis=0)).max() > 2 * np.abs(np.diff(inside, axis=0)).max():
            yield False, sudden


def simulate(model, inputs, grid, **options):
    def u(t):
        return [np.interp(t, times, column) for column in inputs.T]

    times = grid.times
    return nlmm.simulate(model, u, **grid.model_dump(), **options)


def reference(name, fom, inputs, grid):
    """None where the full model itself fails."""
    key = hashlib.sha256(inputs.tobytes() + repr(grid).encode()).hexdigest()[:16]
    path = CACHE / "envelopes" / f"{name}-{fom.n_states}-{key}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            np.save(path, simulate(fom, inputs, grid).y.values)
        except nlmm.DivergedError:
            return None
    return np.load(path)


def judged(rom, y, inputs, grid, is_inside, tolerance):
    allowed = tolerance * np.array(list(rom.info["full_scale"].values()))
    with warnings.catch_warnings(record=True, action="always") as notices:
        try:
            run = simulate(rom, inputs, grid)
        except nlmm.DivergedError:
            return Judged(is_inside, np.inf, np.inf, has_notice=True)
    errors = np.abs(run.y.values - y).max(axis=0) / allowed
    worst = errors.argmax()
    estimate = run.y_error.values[:, worst].max() / allowed[worst] if "y_error" in run else np.nan
    return Judged(is_inside, errors[worst], estimate, bool(notices))


def companion_cost(rom, envelope, grid):
    """What checking adds to `simulate`, over the run without it."""
    u = draw(envelope, grid, Stream.TEST, 0).run(grid).signal

    def seconds(check):
        start = time.process_time()
        nlmm.simulate(rom, u, **grid.model_dump(), check=check)
        return time.process_time() - start

    without, checked = np.min([[seconds(False), seconds(True)] for _ in range(7)], axis=0)
    return checked / without - 1


def reduced(name, size, options):
    module = benchmark(name)
    given = module.EXPERIMENT
    grid = TimeGrid(**{key: given[key] for key in ("t_end", "dt", "scheme") if key in given})
    fom = nlmm.load_model(name, size=size)
    start = time.process_time()
    rom = nlmm.reduce(
        fom, options.kind, envelope=module.ENVELOPE, tolerance=options.tolerance, **dict(grid)
    )
    return fom, rom, Envelope.of(module.ENVELOPE, fom), grid, time.process_time() - start


def row_of(name, options):
    size = SIZES[name][MESHES.index(options.mesh)]
    fom, rom, envelope, grid, seconds = reduced(name, size, options)
    if options.messages:
        print(f"{name}: {rom.info['message']}")
    runs = [
        judged(rom, y, inputs, grid, is_inside, options.tolerance)
        for is_inside, inputs in test_inputs(envelope, grid)
        if (y := reference(name, fom, inputs, grid)) is not None
    ]
    inside = [run for run in runs if run.is_inside]
    sound = [run for run in inside if run.error <= 1]
    telling = [run for run in runs if 0.1 < run.error < np.inf]
    return {
        "model": name,
        "n": fom.n_states,
        "order": rom.n_states,
        "met": rom.info["tolerance_met"],
        "draws": rom.info["draws"],
        "fom_steps": rom.info["fom_steps"],
        "cpu_s": round(seconds, 1),
        "inside": len(inside),
        "within": len(sound),
        "worst": round(float(max(run.error for run in inside)), 2),
        "outside": len(runs) - len(inside),
        "beyond_5": sum(int(run.error > 5) for run in runs),
        "silent": sum(not run.has_notice for run in runs if run.error > 5),
        "false_notices": sum(run.has_notice for run in sound),
        "telling": len(telling),
        "estimated": sum(int(1 / 5 <= run.estimate / run.error <= 20) for run in telling),
        "companion_cost": round(companion_cost(rom, envelope, grid), 2),
    }


def summary(rows):
    met, sums = rows[rows.met], rows.sum(numeric_only=True)
    print(rows.to_string(index=False))
    print(f"tolerance met: {len(met)} of {len(rows)} benchmarks")
    print(f"on those, within it: {met.within.sum()} of {met.inside.sum()}, worst {met.worst.max()}")
    print(f"beyond five times it with no notice: {sums.silent:g} of {sums.beyond_5:g}")
    print(f"notices on sound runs inside: {sums.false_notices:g} of {sums.within:g}")
    print(f"y_error within 1/5 to 20 times the truth: {sums.estimated:g} of {sums.telling:g}")


def speed(options):
    """Simulating all draws would take an hour, so the time of a few stands for it."""
    fom, rom, envelope, grid, seconds = reduced("heat_2d", options.speed, options)
    print(rom.info["message"])
    print(f"{fom.n_states} states to {rom.n_states}: {seconds:.1f} s, {rom.info['draws']} draws")
    start = time.process_time()
    for number in range(options.timed_draws):
        nlmm.simulate(
            fom, draw(envelope, grid, Stream.FRESH, number).run(grid).signal, **dict(grid)
        )
    each = (time.process_time() - start) / options.timed_draws
    print(
        f"a full run: {each:.1f} s. The job took 1/{each * rom.info['draws'] / seconds:.1f} of all"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--mesh", choices=MESHES, default="coarse")
    parser.add_argument("--kind", default="auto")
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--messages", action="store_true")
    parser.add_argument(
        "--speed", type=int, metavar="SIZE", help="of heat_2d; 300 is 90,000 states"
    )
    parser.add_argument("--timed-draws", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nlmm.Notice)
    if options.speed:
        speed(options)
        return
    rows = []
    for name in options.models:
        rows.append(row_of(name, options))
        print(*(f"{key}={value}" for key, value in rows[-1].items()), flush=True)
    summary(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
