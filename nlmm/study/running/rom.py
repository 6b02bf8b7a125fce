"""Build a basis's ROM of each size, and run it on each test input. Every case leaves a row."""

from typing import Any

from nlmm.io.storage import Writer
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.reduction.basis_store import read_basis
from nlmm.reduction.family import Reduced, RomFamily
from nlmm.study.running.basis import training_run
from nlmm.study.running.job import Job, outcome
from nlmm.study.running.scoring import Test, frequency_errors
from nlmm.study.running.timing import Timing, timed


class Roms:
    """The ROMs of a job, each with its whole offline cost."""

    def __init__(self, job: Job) -> None:
        self._job, store, fom = job, job.read("basis"), job.fom
        self.basis = basis = read_basis(store)
        half = methods.choose("rom", job.options["source"], job.options["given"])
        half.options.check(fom)
        snapshots, simulation = training_run(job)
        self.family, prepared = timed(
            fom.n_states, lambda: RomFamily(fom, half, basis, job.training, snapshots)
        )
        self._cost = Timing(**store.attrs["timing"]) + prepared
        if not store.attrs["includes_training"]:
            self._cost += simulation

    def __call__(self, size: dict[str, Any]) -> tuple[Model, Timing, list[str]]:
        def make() -> Reduced:
            if "r_defl" in size:
                return self.family.of_order(size["r_defl"])
            return self.family.within(size["tolerance"])

        reduced, timing = timed(self._job.fom.n_states, make)
        return reduced.rom, self._cost + timing, [*reduced.notes, *reduced.warnings]


def run(job: Job, store: Writer) -> None:
    roms, rows = Roms(job), []
    tests = {key: Test(job, key) for key in sorted(job.options["tests"])}
    for size in job.options["sizes"]:
        common = size | {"basis_rank": roms.basis.rank, "compile_s": job.compile_s}
        try:
            rom, cost, messages = roms(size)
        except (Exception, SystemExit) as error:
            rows += [common | {"test": key} | outcome(error) for key in tests]
            continue
        common |= {
            "order": rom.n_states,
            "reduction_s": cost.seconds,
            "reduction_spread_s": cost.spread,
            "fom_steps": cost.fom_steps,
            "factorizations": cost.factorizations,
        }
        response = frequency_errors(job, rom, common, messages)
        for key, test in tests.items():
            row, notes = common | {"test": key, "status": "ok"}, list(messages)
            try:
                store.put(f"y_{len(rows)}", ("time", "output"), test.score(rom, row, notes))
            except (Exception, SystemExit) as error:
                failure = outcome(error)
                row["status"], notes = failure["status"], [failure["message"], *notes]
            if response is not None:
                store.put(f"G_{len(rows)}", ("frequency", "output", "input"), response)
            rows.append(row | {"message": "; ".join(notes)})
    store.put("time", ("time",), next(iter(tests.values())).experiment.times)
    store.attrs["rows"] = rows
