"""DEIM: each nonlinear term is evaluated at a few points, so that no step costs O(n)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.validation import Trial, validate
from nlmm.analysis.variations import on_fixed_steps, telling_runs, varied
from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.models.black_box import BlackBox
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms import galerkin
from nlmm.roms.hyper_reduction.of_functions import FunctionReduction
from nlmm.roms.hyper_reduction.of_matrices import MatrixReduction
from nlmm.roms.hyper_reduction.quick import interpolated
from nlmm.roms.hyper_reduction.sampling import Design, perturbed, representatives, stacked
from nlmm.roms.interface import Basis, Builder, Draft, Samples, leading_states
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Training

# The first fit has this many points for each state of the ROM. These shares of them are tried
# against all. If none will do, the fit is made again with twice as many.
_POINTS_A_STATE = 3
_SHARES = (1 / 4, 1 / 3, 1 / 2, 2 / 3)
_FEWEST_POINTS = 12
_FITS = 3
_MARGIN = 10.0  # fewer points than the customary two a state must pass the trials by this factor
_MOST_POINTS = 400  # or twice the order; beyond that a fit takes seconds, and so does a run
_SAMPLES_A_POINT = 2.5  # with fewer, the weights fit the samples and nothing between them
_SPARE_SAMPLES = 24
_WEIGHTS = 1e-5, 0.1  # the bounds on the weight of samples that no training run has visited
# Interpolation may add this part of the ROM's error. Where that is not known, it is taken to be a
# quarter of what cutting off the last fifth of the ROM's states changes.
_OF_ERROR = 0.2
# Where even a cut ROM is far off, it says nothing. Time steps are solved to a tenth of the least.
_TOLERANCES = 1e-10, 3e-3


class Options(galerkin.Options):
    deim_points: Count | None = None
    """Points for each term. By default, the fewest that match many more in trial runs of the ROM.
    That is 0.75 to 12 times the order, and twice the order without a training run."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if not isinstance(fom, MatrixModel) and not is_possible(fom):
            raise UnsupportedError(
                "rom: deim needs a MatrixModel, such as `trace` makes, or a FunctionModel with "
                f"`restrict`; this model is a {type(fom).__name__} without it"
            )


TRAITS = galerkin.TRAITS


def is_possible(fom: Model) -> bool:
    """Whether the model has something nonlinear that can be evaluated at single points."""
    if isinstance(fom, MatrixModel):
        return bool(fom.nonlinear or fom.output_terms)
    return isinstance(fom, BlackBox) and fom.can_restrict


def rom(fom: Model, basis: Basis, options: Options, training: Training | None) -> Builder:
    if not is_possible(fom):
        return galerkin.rom(fom, basis, options)  # which projects a quadratic part exactly

    def build(order: int) -> Model | Draft:
        fits = _Fits(fom, basis, order, training)
        if options.deim_points or training is None:
            count = options.deim_points or 2 * order
            return fits.fitted(count)(count)
        most = min(max(_POINTS_A_STATE * order, _FEWEST_POINTS), fits.limit)
        if fits.is_exact(most // 2):
            return fits.fitted(most // 2)(most // 2)
        rom_with = fits.fitted(most)
        return Draft(rom_with(most), functools.partial(_fewest_points, fits, rom_with, most))

    return build


def quick_rom(fom: Model, V: Array, W: Array, samples: Samples) -> Model:
    """A hyper-reduced ROM with one point a sample, for a ROM that is run once and dropped."""
    if not isinstance(fom, MatrixModel):
        reduction = _reduction(fom, V, W, samples)
        count = len(samples)
        design = Design.joined((samples, 1.0), (perturbed(samples, count), _WEIGHTS[0]))
        return reduction.fitted(lambda: design, count)(count).as_rom_of(fom, V, W)
    rom = MatrixModel(
        **fom.linear_parts(V, W),
        nonlinear=[interpolated(term, fom.x0, V, W, samples) for term in fom.expression_terms],
        output_terms=[interpolated(term, fom.x0, V, None, samples) for term in fom.terms_of_output],
    )
    return rom.as_rom_of(fom, V, W)


def _reduction(
    fom: Model, V: Array, W: Array, samples: Samples
) -> MatrixReduction | FunctionReduction:
    means = (part.mean(axis=0, keepdims=True) for part in (samples.q, samples.u, samples.mu))
    if isinstance(fom, MatrixModel):
        return MatrixReduction(fom, V, W, Samples(*means))
    assert isinstance(fom, BlackBox)
    return FunctionReduction(fom, V, W, Samples(*means))


@dataclass(frozen=True, eq=False)
class _RichRun:
    """What the ROM with most points did: the reference for those with fewer."""

    trial: Trial
    samples: Samples
    is_trained: bool


class _Fits:
    """The hyper-reduced ROMs of one order."""

    def __init__(self, fom: Model, basis: Basis, order: int, training: Training | None) -> None:
        self.fom = fom
        self.order = order
        self.limit = max(_MOST_POINTS, 2 * order)
        self._basis = basis
        self._V, self._W = basis.sides(order)
        self._samples = self._training_samples(training)
        self._reduction = _reduction(fom, self._V, self._W, self._samples)
        self.is_exact = self._reduction.is_exact

    def _training_samples(self, training: Training | None) -> Samples:
        known = self._basis.samples
        if known is not None:
            return Samples(known.q[:, : self.order], known.u, known.mu)
        if training is None:
            raise UnsupportedError("rom: deim needs states to sample at; give a training input")
        # The basis knows no states of its own, so its Galerkin ROM's runs provide them.
        projected = self.fom.projected(self._V, self._W)
        q = np.vstack([trajectory(projected, run)[1] for run in training.runs])
        return Samples(q, training.inputs, training.mu_values(self.fom))

    def fitted(self, most: int, runs: Sequence[_RichRun] = ()) -> Callable[[int], Model]:
        """The ROM as a function of the number of points, up to `most`."""
        count = int(_SAMPLES_A_POINT * most) + _SPARE_SAMPLES
        rom_with = self._reduction.fitted(functools.cache(lambda: self._design(count, runs)), most)
        return functools.cache(lambda n: rom_with(n).as_rom_of(self.fom, self._V, self._W))

    def _design(self, count: int, runs: Sequence[_RichRun]) -> Design:
        """Training states, those that earlier trials have visited, and perturbations of both."""
        known = stacked([self._samples, *(run.samples for run in runs if run.is_trained)])
        visited = [run.samples for run in runs if not run.is_trained]
        if not visited:
            known = representatives(known, count // 2)
            # The better the basis is on its own runs, the more it has to lose there.
            sigma = self._basis.singular_values
            truncation = sigma[min(self.order, len(sigma) - 1)] / sigma.max()
            weight = float(np.clip(np.sqrt(truncation), *_WEIGHTS))
            return Design.joined((known, 1.0), (perturbed(known, count - len(known)), weight))
        known = representatives(known, count // 3)
        probed = representatives(stacked(visited), count // 4)
        near = perturbed(stacked([known, probed]), count - len(known) - len(probed))
        # Each kind of sample counts by the accuracy that is needed of it.
        tolerances = [run.trial.tolerance for run in runs]
        weight = float(np.clip(min(tolerances) / max(tolerances), *_WEIGHTS))
        return Design.joined((known, 1.0), (probed, weight), (near, weight))


def _fewest_points(
    fits: _Fits, rom_with: Callable[[int], Model], most: int, trials: Sequence[Trial]
) -> Model:
    """The ROM with the fewest points that does as well as one with many more."""
    shares: tuple[float, ...] = _SHARES
    has_failed = False
    for fit in range(1, _FITS + 1):
        runs = _rich_runs(fits.fom, rom_with(most), trials)
        for count in (round(share * most) for share in shares if runs):
            margin = _MARGIN if count < 2 * fits.order else 1.0
            stricter = [
                replace(run.trial, tolerance=max(run.trial.tolerance / margin, _TOLERANCES[0]))
                for run in runs
            ]
            if validate(rom_with(count), stricter).is_met:
                return rom_with(count)
        # A ROM that fails with twice the points too has an unstable projection.
        if fit == _FITS or fits.is_exact(most) or most == fits.limit or (has_failed and not runs):
            break
        has_failed = not runs
        most = min(2 * most, fits.limit)
        rom_with = fits.fitted(most, runs)
        shares = _SHARES[2:]  # the smaller ones have just failed
    return rom_with(most)


def _rich_runs(fom: Model, rom: Model, trials: Sequence[Trial]) -> list[_RichRun]:
    """On a few training runs and on variations of them. None if it fails a training run."""
    training = Training(tuple(trial.run for trial in trials))
    kept = rom.n_states - max(1, 2 * round(rom.n_states / 10))  # even, so that pairs stay whole
    cut = functools.cache(lambda: leading_states(rom, kept) if kept else None)
    runs = []
    for number in telling_runs(training):
        trial = trials[number]
        if trial.run.grid.is_adaptive:
            trial = Trial(on_fixed_steps(trial.run))
        if (run := _rich_run(rom, cut, trial, is_trained=True)) is None:
            return []
        runs.append(run)
    for variation in varied(fom, runs[0].trial.run, training):
        try:
            run = _rich_run(rom, cut, Trial(variation), is_trained=False)
        except Exception:  # its values are our own guess, which the model may refuse
            run = None
        runs += [run] if run else []
    return runs


def _rich_run(
    rom: Model, cut: Callable[[], Model | None], trial: Trial, is_trained: bool
) -> _RichRun | None:
    run = trial.run
    rich = validate(rom, [replace(trial, tolerance=np.inf)])
    if rich.fault:
        return None
    (y,), (q,) = rich.outputs, rich.states
    error = rich.error
    if trial.reference is None and (smaller := cut()):
        error = validate(smaller, [Trial(run, y)]).error / 4
    allowed = _OF_ERROR * error
    if error < trial.tolerance:  # which must still be met with fewer points
        allowed = min(allowed, trial.tolerance - error)
    tolerance = float(np.clip(np.nan_to_num(allowed, nan=np.inf), *_TOLERANCES))
    samples = Samples(q, run.inputs, np.tile(run.mu_values(rom), (len(q), 1)))
    return _RichRun(Trial(run, y, tolerance), samples, is_trained)
