"""The ROMs that one basis gives: of a given order, or the smallest within a tolerance."""

from dataclasses import dataclass, field, replace

import numpy as np

from nlmm.analysis.errors import TimeError
from nlmm.analysis.projections import OperatingPoint
from nlmm.arrays import Array
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.model import Model
from nlmm.reduction import algebraic
from nlmm.reduction.attempts import Attempt
from nlmm.reduction.candidates import Candidate, Grade, automatic_order, candidates
from nlmm.reduction.checks import LARGE_ERROR, Checks, by_residual
from nlmm.reduction.estimates import find_target
from nlmm.reduction.methods import Choice
from nlmm.reduction.search import Search
from nlmm.roms.interface import Basis, Draft, Evidence, Request
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.runs import Training
from nlmm.simulation.validity import trained_ranges


@dataclass(frozen=True)
class Reduced:
    """A ROM, and what is to be said of it."""

    rom: Model
    evidence: Evidence  # what it was checked against, and all notes and warnings
    projection: str = ""
    repair: str = ""  # what replaced the method's first ROM, if that was unfit
    diverged: bool = False  # on its own training runs, in spite of all repairs
    outputs: Array | None = None  # of its training runs, one after the other
    time_error: TimeError = field(default_factory=TimeError)
    candidate: Candidate | None = None  # the V and W that it was built on
    holds: bool = True  # it is stable, also at a finer step and over a longer time


class RomFamily:
    """Calls share no work, so the time of each is all that its ROM takes beyond the basis."""

    def __init__(
        self,
        fom: Model,
        choice: Choice,
        basis: Basis,
        training: Training | None,
        snapshots: Snapshots | None,
        stabilize: bool = True,
        request: Request | None = None,
    ) -> None:
        self._fom = algebraic.prepared(fom, basis.offset, stabilize)
        self._choice = choice
        self._basis = basis
        self._training = training
        self._may_replace = stabilize and not basis.interpolates
        self._stabilize = stabilize
        self._arguments = {
            "training": training,
            "snapshots": snapshots,
            "stabilize": stabilize,
            "request": request or Request(),
        }
        self._evidence = basis.evidence
        if snapshots is not None:
            self._evidence = replace(self._evidence, target=snapshots.outputs, target_error=0.0)
        if training is None:
            self._evidence = replace(self._evidence, target=None)
        if not stabilize:
            self._evidence = replace(self._evidence, probes=None)

    def of_order(self, r_defl: int | str) -> Reduced:
        """`r_defl` is an order, or `full`."""
        size = self._basis.V.shape[1]
        order = size if isinstance(r_defl, str) else r_defl
        if order > size:
            raise UnsupportedError(f"r_defl = {order}, but the basis has only {size} vectors")
        search = self._search(self._evidence)
        return self._described(search.of_order(order), search, self._evidence)

    def within(self, tolerance: float) -> Reduced:
        assert self._training is not None
        evidence = self._evidence
        if evidence.target is None:
            found = find_target(self._fom, self._training, Request(tolerance=tolerance))
            evidence = replace(evidence, target=found.target, target_error=found.target_error)
        doubt = evidence.target_error
        if not doubt < tolerance:
            raise NumericalError(
                f"tolerance {tolerance:g} cannot be verified: errors are known to only "
                f"{doubt:.0e} (auto_nlmm's `accuracy` and budget set that)"
            )
        search = self._search(evidence, tolerance - doubt)
        best = search.lowest_order(self._choice.traits.is_nested)
        if not best.meets_tolerance:
            reached = f"the best estimate is {best.verdict.error + doubt:.1e}"
            reason = "none is stable" if best.verdict.fault else reached
            raise NumericalError(f"no order meets tolerance {tolerance:g}; {reason}")
        return self._described(best, search, evidence)

    @property
    def target(self) -> Array | None:
        """The right outputs of the training runs, if they are known."""
        return self._evidence.target

    @property
    def is_nested(self) -> bool:
        """Whether the leading states of a ROM are the ROM of a lower order."""
        return self._choice.traits.is_nested

    def choices(self) -> list[Candidate]:
        """For a caller who searches by a measure of its own, with `draft` and `finished`."""
        return self._choices(self._point())

    def draft(self, candidate: Candidate, order: int, points: int = 0) -> Model:
        """An unchecked ROM. `points` is the number for each term, if the `rom` interpolates."""
        choice = self._choice
        if points and hasattr(choice.options, "deim_points"):
            options = choice.options.model_copy(update={"deim_points": points})
            choice = replace(choice, options=options)
        return self._draft(candidate.of_order(order), order, choice).rom

    def finished(self, candidate: Candidate, order: int, rom: Model | None = None) -> Reduced:
        """The checked ROM of this candidate: the given one, or else one with its points chosen."""
        build = self._draft if rom is None else lambda *_: Draft(rom)
        search = Search([candidate], build, self._checks(self._point(), self._evidence), None)
        return self._described(search.of_order(order), search, self._evidence)

    def _search(self, evidence: Evidence, tolerance: float | None = None) -> Search:
        point = self._point()
        return Search(self._choices(point), self._draft, self._checks(point, evidence), tolerance)

    def _point(self) -> OperatingPoint:
        point = OperatingPoint.of(self._fom, self._training)
        if self._training is None and self._basis.samples is not None:
            return replace(point, u=self._basis.samples.u[0])  # the model may refuse a zero input
        return point

    def _choices(self, point: OperatingPoint) -> list[Candidate]:
        return candidates(self._basis, point, self._projections(point), self._may_replace)

    def _checks(self, point: OperatingPoint, evidence: Evidence) -> Checks:
        return Checks(self._fom, point, replace(self._basis, evidence=evidence), self._training)

    def _projections(self, point: OperatingPoint) -> tuple[str, ...]:
        asked = getattr(self._choice.options, "projection", None)
        if asked not in (None, "auto"):
            return (str(asked),)
        if not self._may_replace:
            return ("descriptor",)
        # A rom without that option has no use for a test basis, but it may for other vectors.
        return automatic_order(point) if asked else ("descriptor", "second_order")

    def _draft(self, basis: Basis, order: int, choice: Choice | None = None) -> Draft:
        built = (choice or self._choice)(self._fom, basis=basis, **self._arguments)(order)
        draft = built if isinstance(built, Draft) else Draft(built)

        def completed(rom: Model) -> Model:
            """A ROM of any make gets the model's names, and a `project` that no unit affects."""
            rom.take_names(self._fom)
            if rom.lift is not None and rom.lift.left is None and not basis.scaling.is_uniform:
                rom.lift = replace(rom.lift, left=basis.scaling.dual(rom.lift.V))
            return rom

        finish = draft.finish
        return Draft(completed(draft.rom), finish and (lambda trials: completed(finish(trials))))

    def _described(self, best: Attempt, search: Search, evidence: Evidence) -> Reduced:
        first, verdict = next(iter(search.tried.values())), best.verdict
        if best.draft is None:
            raise NumericalError(f"the ROM {verdict.fault}")
        rom = best.draft.rom
        notes, warnings = list(evidence.notes), list(evidence.warnings)
        if rom.n_states > self._basis.rank and best.candidate.basis() is self._basis:
            rank = f"the basis has numerical rank {self._basis.rank}"
            warnings.append(f"{rank}, so its last vectors are rounding noise")
        is_replaced = best.candidate is not first.candidate
        is_other_basis = best.candidate.basis() is not first.candidate.basis()
        repair = ""
        if (
            is_replaced
            and not verdict.has_diverged
            and (is_other_basis or first.grade >= Grade.WEAK)
        ):
            repair = best.candidate.words
            notes.append(f"repaired: {repair} (without that, the ROM {_shortcoming(first)})")
        if verdict.unchecked:
            notes.append(f"the ROM {verdict.unchecked}")
        asked = getattr(self._choice.options, "projection", "auto")
        if asked not in ("auto", "descriptor", best.candidate.projection):
            notes.append(f"the basis has its own test basis, so projection: {asked} does not apply")
        if best.is_poor or verdict.frailty or verdict.error > LARGE_ERROR:
            warnings.append(self._complaint(best, search))
        if self._training is not None:
            rom.info["ranges"] = trained_ranges(rom, self._training, verdict.training.extremes)
            rom.info["grid"] = self._training.grid.model_dump()
        outputs = verdict.training.outputs
        time_error = verdict.time_error
        if best.is_poor or time_error.obstacle:  # the complaint has said why
            time_error = TimeError(time_error.rel_l1)
        return Reduced(
            rom,
            replace(evidence, notes=tuple(notes), warnings=tuple(warnings)),
            best.candidate.projection if self._choice.traits.is_projection else "",
            repair,
            verdict.has_diverged,
            np.vstack(outputs) if outputs else None,
            time_error,
            best.candidate,
            best.grade < Grade.FAILED,
        )

    def _complaint(self, best: Attempt, search: Search) -> str:
        """What is still wrong, what did not help, and what to try."""
        parts = [f"the ROM {_shortcoming(best)}"]
        if best.grade < Grade.FAILED and not best.is_poor:
            if best.verdict.error > LARGE_ERROR:
                return f"{parts[0]}. Try a higher order"
            return f"{parts[0]}. The FOM was not run that far. If you need to, train that far"
        if self._basis.interpolates and self._stabilize:
            parts.append("It is not repaired, since that would break the conditions that it meets")
        in_vain = [
            attempt.candidate.words + ("" if attempt.draft else f": {attempt.verdict.fault}")
            for attempt in search.tried.values()
            if attempt.candidate is not best.candidate
        ]
        if in_vain:
            parts.append(f"These did not help: {' / '.join(in_vain)}")
        advice = {
            "another order": True,
            "stabilize: true": not self._stabilize,
            "projection: auto": getattr(self._choice.options, "projection", "auto") != "auto",
            "declaring the model's fields": len(self._fom.fields) == 1,
            "rom: galerkin": self._choice.name != "galerkin",
            "another kind": True,
        }
        parts.append(f"Try {', or '.join(words for words, helps in advice.items() if helps)}")
        return ". ".join(parts)


def _shortcoming(attempt: Attempt) -> str:
    """To follow the words "the ROM"."""
    verdict = attempt.verdict
    if verdict.fault or (verdict.frailty and not verdict.error > LARGE_ERROR):
        return verdict.fault or verdict.frailty
    if np.isnan(attempt.attainable):
        return f"{by_residual(verdict.error)} in training"
    return f"has an error of {verdict.error:.1e} in training"
