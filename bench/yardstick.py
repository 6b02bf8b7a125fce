"""Errors and offline costs of DEIM ROMs on all benchmarks, against their targets: `make bench`.

An error is rel_change, on the training input and on the unseen one. A time is the CPU seconds of
`reduce` on one thread. The baseline has the errors of release fd0288c. Its times were taken on a
loaded machine, so they are only a rough guide, and no verdict rests on them.
"""

import argparse
import csv
import dataclasses
import importlib.util
import warnings
from collections.abc import Iterator
from pathlib import Path

import threadpoolctl
from timing import parser_of
from yardstick_cases import BATTERY, MESHES, SIZES, Case, fom_of
from yardstick_rows import Row, load_kernels, measure

import nlmm

BASELINE = Path(__file__).with_name("yardstick_baseline.csv")
KINDS = ["pod", "auto_nlmm", "balanced_nlmm"]
SOUND = 0.1  # a row of the baseline with a larger error was of no use, and sets no bar
NOISE = 1e-8  # errors below this are those of Newton's method, and count as equal
HOUR = 3600.0

Line = tuple[str, list[str]]  # what was measured, and the targets that it misses


def describe(row: Row) -> str:
    if not row.order:
        return f"{row.status}: {row.message:.70}"
    return f"{row.train:8.1e} {row.unseen:8.1e} {row.cpu_s:6.2f} s"


def title(case: Case, kind: str) -> str:
    return f"{case.model:18} {fom_of(case).n_states:7,} {kind:13}"


def chosen_cases(options: argparse.Namespace) -> list[Case]:
    return [Case(name, SIZES[name][MESHES.index(options.mesh)]) for name in options.models]


def read_baseline(path: Path) -> dict[tuple[Case, str, int], Row]:
    rows = {}
    with path.open(newline="") as file:
        for cells in csv.DictReader(line for line in file if not line.startswith("#")):
            key = Case(cells["model"], int(cells["size"])), cells["kind"], int(cells["r_defl"])
            fields = (field for field in dataclasses.fields(Row) if field.name in cells)
            rows[key] = Row(**{field.name: field.type(cells[field.name]) for field in fields})
    return rows


def record(path: Path, case: Case, kind: str, order: int, row: Row) -> None:
    cells = {"model": case.model, "size": case.size, "kind": kind, "r_defl": order}
    cells |= {"status": row.status, "order": row.order}
    cells |= {name: f"{getattr(row, name):.3g}" for name in ("train", "unseen", "cpu_s")}
    cells |= {"factorizations": row.factorizations}
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, list(cells), lineterminator="\n")
        if file.tell() == 0:
            writer.writeheader()
        writer.writerow(cells)


def times_worse(row: Row, other: Row, test: str) -> float:
    return max(getattr(row, test), NOISE) / max(getattr(other, test), NOISE)


def against_baseline(row: Row, before: Row) -> list[str]:
    if before.status == "ok" and row.status != "ok":
        return [f"{row.status}, but was ok"]
    sound = [test for test in ("train", "unseen") if getattr(before, test) < SOUND]
    ratios = {test: times_worse(row, before, test) for test in sound}
    return [f"{test} {ratio:.2g} times as wrong" for test, ratio in ratios.items() if ratio > 2]


def orders(options: argparse.Namespace) -> Iterator[Line]:
    """No sound row is over twice as wrong as the baseline's, and none that was ok is lost."""
    baseline = read_baseline(options.baseline)
    for case in chosen_cases(options):
        for kind in options.methods or KINDS:
            lower: list[Row] = []
            for order in sorted(options.orders):
                row = measure(case, kind, options.limit, r_defl=order)
                if options.record:
                    record(options.record, case, kind, order, row)
                text, misses = f"{title(case, kind)} {order:3} {describe(row)}", []
                if before := baseline.get((case, kind, order)):
                    text += f" | was {describe(before)}"
                    misses += against_baseline(row, before)
                ratios = [times_worse(row, other, "train") for other in lower]
                if kind == "balanced_nlmm" and any(ratio >= 10 for ratio in ratios):
                    misses.append("ten times as wrong as a lower order")
                lower.append(row)
                yield text + (f"\n    {row.message}" if options.messages else ""), misses


def cost_ratio(row: Row, others: list[Row], most: float) -> Line:
    """Against the cheapest of the others that gave a ROM."""
    working = [other.cpu_s for other in others if other.order]
    if not row.order:
        return describe(row), [row.status]
    if not working:
        return describe(row), ["nothing to compare with"]
    ratio = row.cpu_s / min(working)
    text = f"{row.order:3} {describe(row)} | {ratio:.2g} times {min(working):.2f} s"
    misses = [] if row.status == "ok" else [row.status]
    return text, misses + ([f"over {most:g} times the cost"] if ratio > most else [])


def auto(options: argparse.Namespace) -> Iterator[Line]:
    """At order 20, `auto` costs at most twice the cheaper of `pod` and `auto_nlmm`."""
    for case in chosen_cases(options):
        kinds = ("auto", "pod", "auto_nlmm")
        row, *others = (measure(case, kind, options.limit, r_defl=20) for kind in kinds)
        text, misses = cost_ratio(row, others, most=2)
        yield f"{title(case, 'auto')} {text}", misses


def tolerance(options: argparse.Namespace) -> Iterator[Line]:
    """A tolerance costs at most three times as much as asking for the order that it returns."""
    for case in chosen_cases(options):
        for kind in options.methods or ["pod", "auto_nlmm"]:
            row = measure(case, kind, options.limit, tolerance=options.tolerance)
            direct = [measure(case, kind, options.limit, r_defl=row.order)] if row.order else []
            text, misses = cost_ratio(row, direct, most=3)
            if row.train > options.tolerance:
                misses.append("beyond the tolerance")
            yield f"{title(case, kind)} {text}", misses


def refined(options: argparse.Namespace) -> Iterator[Line]:
    """On fine meshes, the training error at order 24 is under 1e-3."""
    cases = [Case("gas_network", 500), Case("gas_network", 5000)]
    if importlib.util.find_spec("pybamm") and hasattr(nlmm, "from_pybamm"):
        cases.append(Case(BATTERY, 40))
    else:
        yield BATTERY, ["not measured without the pybamm extra"]
    for case in cases:
        for kind in options.methods or ["pod", "auto_nlmm"]:
            row = measure(case, kind, 4 * options.limit, r_defl=24)
            yield f"{title(case, kind)} {describe(row)}", [] if row.train < 1e-3 else ["too wrong"]


def many_runs(options: argparse.Namespace) -> Iterator[Line]:
    """With twelve runs of heat_2d at order 22, `auto_nlmm` takes at most 1/20 of POD's time."""
    case = Case("heat_2d", 150, drawn_runs=12)
    pod, row = (measure(case, kind, HOUR, r_defl=22) for kind in ("pod", "auto_nlmm"))
    text, misses = cost_ratio(row, [pod], most=1 / 20)
    yield f"{title(case, 'pod')} {pod.order:3} {describe(pod)}", []
    yield f"{title(case, 'auto_nlmm')} {text}", misses


def million(options: argparse.Namespace) -> Iterator[Line]:
    """heat_3d with a million states is reduced in 4 GB. With its reference runs, it takes long."""
    case = Case("heat_3d", 100)
    row = measure(case, "auto_nlmm", 24 * HOUR, tolerance=1e-4)
    text = f"{title(case, 'auto_nlmm')} {row.order:3} {describe(row)} | {row.peak_mb:,} MB at most"
    yield text, [] if row.status == "ok" and row.peak_mb <= 4000 else ["no ROM within 4 GB"]


PARTS = {part.__name__: part for part in (orders, auto, tolerance, refined, many_runs, million)}


def arguments() -> argparse.Namespace:
    parser = parser_of(__doc__, PARTS, default=["orders", "auto", "tolerance", "refined"])
    add = parser.add_argument
    add("--models", nargs="+", choices=list(SIZES), default=list(SIZES), metavar="BENCHMARK")
    add("--methods", nargs="+", metavar="KIND", help="by default those that each target names")
    add("--orders", nargs="+", type=int, default=[10, 20, 40])
    add("--tolerance", type=float, default=1e-3)
    add("--mesh", choices=MESHES, default="medium")
    add("--limit", type=float, default=30, help="CPU seconds for one row")
    add("--baseline", type=Path, default=BASELINE, help="a file that --record wrote")
    add("--record", type=Path, metavar="FILE", help="append the rows of `orders` to this file")
    add("--messages", action="store_true", help="print what each ROM of `orders` says of itself")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    warnings.simplefilter("ignore", nlmm.Notice)
    with threadpoolctl.threadpool_limits(1):
        load_kernels()
        for name in options.parts:
            print(f"\n{name}: {PARTS[name].__doc__}")
            print("model, states, kind, order, training error, unseen error, CPU time")
            missed = []
            for text, misses in PARTS[name](options):
                print(text + (f"  MISSED: {'; '.join(misses)}" if misses else ""), flush=True)
                missed.append(bool(misses))
            print(f"{name}: {sum(missed)} of {len(missed)} rows miss a target")


if __name__ == "__main__":
    main()
