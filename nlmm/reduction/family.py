"""The ROMs that one basis gives: of a given order, or the smallest within a tolerance.

Each is checked before it is returned, and is repaired if it fails.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlmm import cost
from nlmm.arrays import Array
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.model import Model
from nlmm.reduction import algebraic
from nlmm.reduction.checking import Checker, Grade, Verdict
from nlmm.reduction.methods import Choice
from nlmm.reduction.repairs import Remedy, Repairs
from nlmm.reduction.residual_check import ResidualCheck
from nlmm.reduction.targets import Target, find_target
from nlmm.roms.interface import Basis, Builder, Request
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.runs import Training
from nlmm.simulation.validity import trained_ranges


@dataclass(frozen=True)
class Reduced:
    """A ROM, and what is to be said of it."""

    rom: Model
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    repair: str = ""  # what was done beyond the textbook method, if anything
    diverged: bool = False  # on its own training runs, in spite of all repairs
    is_poor: bool = False  # it says nothing about the model
    outputs: Array | None = None  # of its training runs, one after the other
    target: Target | None = None  # what those were checked against


@dataclass(frozen=True)
class _Prepared:
    """A remedy's basis, with the work that all its orders share."""

    basis: Basis | None = None  # None if the remedy does not apply
    build: Builder | None = None
    obstacle: str = ""  # why it could not be prepared


@dataclass(frozen=True)
class _Attempt:
    remedy: Remedy
    rom: Model | None  # None if not even that could be built
    verdict: Verdict


@dataclass(frozen=True)
class _Search:
    best: _Attempt
    attempts: list[_Attempt]


class RomFamily:
    """Work that all orders share is done here. Each call then takes all the time of its own.

    A repair's basis is made once, but every call that uses it is charged for it.
    """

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
        fom = algebraic.prepared(fom, basis.offset, stabilize)
        self._fom = fom
        self._choice = choice
        self._basis = basis
        self._training = training
        self._snapshots = snapshots
        self._stabilize = stabilize
        self._request = request or Request()
        self._target = _known_target(basis, training, snapshots)
        self._residual_check = None
        # A linear ROM is judged by its poles, unless there are two scalings to choose from.
        if training and self._target is None and (basis.units or not fom.is_linear):
            self._residual_check = ResidualCheck(fom, training, basis.units)
        repairs = Repairs(fom, basis, training)
        self._remedies = [Remedy("", lambda: basis)]
        if stabilize and not basis.interpolates:
            self._remedies = repairs.remedies(
                has_target=self._target is not None, has_residual=self._residual_check is not None
            )
        self._hidden_fields = repairs.hidden_fields
        self._first = self._prepare(self._remedies[0])
        self._later: dict[Remedy, tuple[_Prepared, cost.Cost]] = {}

    def of_order(self, r_defl: int | str) -> Reduced:
        """`r_defl` is an order, or `full`."""
        size = self._basis.V.shape[1]
        order = size if isinstance(r_defl, str) else r_defl
        if order > size:
            raise UnsupportedError(f"r_defl = {order}, but the basis has only {size} vectors")
        return self._described(self._search(order, self._target, set()), self._target)

    def within(self, tolerance: float) -> Reduced:
        """The first order that meets the tolerance. Errors do not fall monotonically."""
        assert self._training is not None
        target = self._target or find_target(
            self._fom, self._training, request=Request(tolerance=tolerance)
        )
        if not target.error < tolerance:
            raise NumericalError(
                f"tolerance {tolerance:g} cannot be verified: errors are known to only "
                f"{target.error:.0e} (auto_nlmm's `accuracy` and budget set that)"
            )
        least = np.inf
        paid: set[Remedy] = set()
        for order in range(1, self._basis.V.shape[1] + 1):
            search = self._search(order, target, paid, enough=tolerance - target.error)
            verdict = search.best.verdict
            if verdict.grade == Grade.FAILED:
                continue
            if verdict.error + target.error <= tolerance:
                return self._described(search, target)
            least = np.fmin(least, verdict.error + target.error)
        reached = f"the best estimate is {least:.1e}" if least < np.inf else "none is stable"
        raise NumericalError(f"no order meets tolerance {tolerance:g}; {reached}")

    def _search(
        self, order: int, target: Target | None, paid: set[Remedy], enough: float = 0.0
    ) -> _Search:
        probes = self._basis.probes if self._stabilize else None
        check = Checker(self._fom, self._training, target, probes, self._residual_check)
        best = self._attempt(self._remedies[0], self._first, order, check)
        attempts = [best]
        for remedy in self._remedies[1:]:
            verdict = best.verdict
            if verdict.grade < Grade.FAILED and verdict.error <= enough and not verdict.probe_error:
                break
            if not self._is_worth_trying(remedy, verdict):
                continue
            prepared = self._prepared(remedy, paid)
            if prepared.obstacle:
                failure = Verdict(Grade.FAILED, prepared.obstacle, np.inf)
                attempts.append(_Attempt(remedy, None, failure))
            elif prepared.basis is not None and order <= prepared.basis.V.shape[1]:
                attempts.append(self._attempt(remedy, prepared, order, check))
                meets = attempts[-1].verdict.error <= enough < verdict.error
                if attempts[-1].verdict.is_better_than(verdict, 1.0 if meets else remedy.gain):
                    best = attempts[-1]
        return _Search(best, attempts)

    def _is_worth_trying(self, remedy: Remedy, verdict: Verdict) -> bool:
        if remedy.is_of_test_basis and not self._choice.traits.uses_test_basis:
            return False
        if verdict.grade == Grade.WEAK and self._choice.traits.is_fitted:
            return remedy.tried_from == Grade.SOUND  # such a ROM is never as good as its basis
        return verdict.grade >= remedy.tried_from

    def _prepare(self, remedy: Remedy) -> _Prepared:
        with np.errstate(all="ignore"):
            basis = remedy.basis()
            if basis is None:
                return _Prepared()
            build = self._choice(
                self._fom,
                basis=basis,
                training=self._training,
                snapshots=self._snapshots,
                stabilize=self._stabilize,
                request=self._request,
            )
        return _Prepared(basis, build)

    def _prepared(self, remedy: Remedy, paid: set[Remedy]) -> _Prepared:
        if remedy not in self._later:
            with cost.measured(self._fom.n_states) as spent:
                try:
                    prepared = self._prepare(remedy)
                except (NumericalError, np.linalg.LinAlgError) as error:
                    prepared = _Prepared(obstacle=str(error))
            self._later[remedy] = prepared, spent
        elif remedy not in paid:
            cost.charge(self._later[remedy][1])
        paid.add(remedy)
        return self._later[remedy][0]

    def _attempt(self, remedy: Remedy, prepared: _Prepared, order: int, check: Checker) -> _Attempt:
        assert prepared.basis is not None and prepared.build is not None
        try:
            with np.errstate(all="ignore"):
                rom = prepared.build(order)
        except (NumericalError, np.linalg.LinAlgError) as error:
            return _Attempt(
                remedy, None, Verdict(Grade.FAILED, f"cannot be built: {error}", np.inf)
            )
        _complete(rom, self._fom, prepared.basis)
        return _Attempt(remedy, rom, check(rom, _truncation_error(prepared.basis, order)))

    def _described(self, search: _Search, target: Target | None) -> Reduced:
        best, basis = search.best, self._basis
        rom, verdict = best.rom, best.verdict
        if rom is None:
            raise NumericalError(f"the ROM {verdict.fault}")
        notes, warnings = list(basis.notes), list(basis.warnings)
        if rom.n_states > basis.rank and not best.remedy.words:
            rank = f"the basis has numerical rank {basis.rank}"
            warnings.append(f"{rank}, so its last vectors are rounding noise")
        if self._hidden_fields:
            warnings.append(self._hidden_fields.notice)
        if best.remedy.words:
            notes.append(_repair_note(search))
        elif basis.W is not None and basis.units is not None:
            notes.append("the fields were scaled to one size")
        if verdict.is_worth_a_warning:
            warnings.append(self._complaint(search))
        if self._training is not None:
            extremes = np.array(verdict.extremes) if verdict.extremes else None
            rom.info["ranges"] = trained_ranges(rom, self._training, extremes)
            rom.info["grid"] = self._training.grid.model_dump()
        return Reduced(
            rom,
            tuple(notes),
            tuple(warnings),
            best.remedy.words,
            verdict.has_diverged,
            verdict.grade >= Grade.POOR,
            verdict.outputs,
            target,
        )

    def _complaint(self, search: _Search) -> str:
        """What is still wrong, what did not help, and what to try."""
        verdict = search.best.verdict
        parts = [f"the ROM {verdict.fault}"]
        in_vain = [
            attempt.remedy.words + ("" if attempt.rom else f": {attempt.verdict.fault}")
            for attempt in search.attempts
            if attempt.remedy.words and attempt is not search.best
        ]
        if self._basis.interpolates and self._stabilize:
            parts.append("It is not repaired, since that would break the conditions that it meets")
        if in_vain:
            parts.append(f"These repairs did not help: {' / '.join(in_vain)}")
        advice = ["another order"] if verdict.grade >= Grade.POOR else ["a higher order"]
        if verdict.grade >= Grade.POOR:
            if not self._stabilize:
                advice.append("stabilize: true")
            if len(self._fom.fields) == 1:
                advice.append("declaring the model's fields")
            if self._choice.name != "galerkin":
                advice.append("rom: galerkin")
            advice.append("another kind")
        parts.append(f"Try {', or '.join(advice)}")
        return ". ".join(parts)


def _known_target(
    basis: Basis, training: Training | None, snapshots: Snapshots | None
) -> Target | None:
    if snapshots is not None:
        return Target(snapshots.outputs, 0.0)
    if training is not None and basis.target is not None:
        return Target(basis.target, basis.target_error)
    return None


def _repair_note(search: _Search) -> str:
    note = f"repaired: {search.best.remedy.words}"
    textbook = next((attempt for attempt in search.attempts if not attempt.remedy.words), None)
    if textbook is None or not textbook.verdict.fault:
        return note
    return f"{note} (without that, the ROM {textbook.verdict.fault})"


def _truncation_error(basis: Basis, order: int) -> float:
    """The part of the basis's columns that its first vectors miss."""
    sigma = basis.singular_values / basis.singular_values.max()
    return float(np.linalg.norm(sigma[order:]) / np.linalg.norm(sigma))


def _complete(rom: Model, fom: Model, basis: Basis) -> None:
    """Give a ROM of any make the model's names, and a `project` that no unit affects."""
    rom.take_names(fom)
    if rom.lift is not None and rom.lift.left is None and basis.units is not None:
        rom.lift = replace(rom.lift, left=basis.units.states[:, None] ** 2 * rom.lift.V)
