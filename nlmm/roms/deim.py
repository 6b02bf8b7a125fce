"""DEIM: each nonlinear term is evaluated at a few points, so that no step costs O(n)."""

import functools
from collections.abc import Callable

import numpy as np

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
from nlmm.roms.hyper_reduction.trials import Reference, references_of, trials_of, visited
from nlmm.roms.interface import Basis, Builder, Samples, Traits
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Training

# The first fit has this many points for each state of the ROM. These shares of them are tried
# against all. If none will do, the fit is made again with twice as many.
_POINTS_A_STATE = 3
_SHARES = (1 / 4, 1 / 2, 2 / 3)
_FEWEST_POINTS = 12
_FITS = 3
_MARGIN = 10.0  # fewer points than the customary two a state must pass the trials by this factor
_MOST_POINTS = 400  # or twice the order; beyond that a fit takes seconds, and so does a run
_SAMPLES_A_POINT = 2.5  # with fewer, the weights fit the samples and nothing between them
_SPARE_SAMPLES = 24
# The weight of samples that no training run has visited lies between these.
_LIGHTEST = 1e-5
_HEAVIEST = 0.1


class Options(galerkin.Options):
    deim_points: Count | None = None
    """Points for each term. By default, the fewest that match many more in trial runs of the ROM.
    That is 0.75 to 12 times the order, and twice the order without a training run."""

    def check(self, fom: Model) -> None:
        if not isinstance(fom, MatrixModel) and not is_possible(fom):
            raise UnsupportedError(
                "rom: deim needs a MatrixModel, such as `trace` makes, or a FunctionModel with "
                f"`restrict`; this model is a {type(fom).__name__} without it"
            )


TRAITS = Traits(takes_singular_mass=True)


def is_possible(fom: Model) -> bool:
    """Whether the model has something nonlinear that can be evaluated at single points."""
    if isinstance(fom, MatrixModel):
        return bool(fom.nonlinear or fom.output_terms)
    return isinstance(fom, BlackBox) and fom.can_restrict


def rom(fom: Model, basis: Basis, options: Options, training: Training | None) -> Builder:
    if not is_possible(fom):
        return galerkin.rom(fom, basis, options)  # which projects a quadratic part exactly

    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        search = _Search(fom, V, W, basis, training)
        if options.deim_points or training is None:
            return search.with_points(options.deim_points or 2 * order)
        return search.by_trials(training)

    return build


def quick_rom(fom: Model, V: Array, W: Array, samples: Samples) -> Model:
    """A hyper-reduced ROM with one point a sample, for a ROM that is run once and dropped."""
    if not isinstance(fom, MatrixModel):
        reduction = _reduction(fom, V, W, samples)
        count = len(samples)
        design = Design.joined((samples, 1.0), (perturbed(samples, count), _LIGHTEST))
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


class _Search:
    """For the ROM on V and W that has enough points."""

    def __init__(
        self, fom: Model, V: Array, W: Array, basis: Basis, training: Training | None
    ) -> None:
        self._fom = fom
        self._V = V
        self._W = W
        self._basis = basis
        self._order = V.shape[1]
        self._samples = self._training_samples(training)
        self._reduction = _reduction(fom, V, W, self._samples)

    def _training_samples(self, training: Training | None) -> Samples:
        known = self._basis.samples
        if known is not None:
            return Samples(known.q[:, : self._order], known.u, known.mu)
        if training is None:
            raise UnsupportedError("rom: deim needs states to sample at; give a training input")
        # The basis knows no states of its own, so its Galerkin ROM's runs provide them.
        projected = self._fom.projected(self._V, self._W)
        q = np.vstack([trajectory(projected, run)[1] for run in training.runs])
        return Samples(q, training.inputs, training.mu_values(self._fom))

    def with_points(self, count: int) -> Model:
        return self._fitted(count, [])(count)

    def by_trials(self, training: Training) -> Model:
        fom, reduction = self._fom, self._reduction
        limit = max(_MOST_POINTS, 2 * self._order)
        most = min(max(_POINTS_A_STATE * self._order, _FEWEST_POINTS), limit)
        if reduction.is_exact(most // 2):
            return self.with_points(most // 2)
        trials = trials_of(fom, training, self._basis.target)
        references: list[Reference] | None = []
        shares: tuple[float, ...] = _SHARES
        for _ in range(_FITS):
            has_failed = references is None
            rom_with = self._fitted(most, references or [])
            richest = rom_with(most)
            references = references_of(richest, trials)
            if references is not None:
                for count in (round(share * most) for share in shares):
                    candidate = rom_with(count)
                    margin = _MARGIN if count < 2 * self._order else 1.0
                    if all(reference.is_met_by(candidate, margin) for reference in references):
                        return candidate
            # A ROM that fails with twice the points too has an unstable projection.
            if reduction.is_exact(most) or most == limit or (has_failed and references is None):
                break
            most = min(2 * most, limit)
            shares = _SHARES[1:]  # a quarter of these has just failed
        return richest

    def _fitted(self, most: int, references: list[Reference]) -> Callable[[int], Model]:
        count = int(_SAMPLES_A_POINT * most) + _SPARE_SAMPLES
        design = functools.cache(functools.partial(self._design, count, references))
        rom_with = self._reduction.fitted(design, most)
        return lambda points: rom_with(points).as_rom_of(self._fom, self._V, self._W)

    def _design(self, count: int, references: list[Reference]) -> Design:
        """Training states, those that earlier trials have visited, and perturbations of both."""
        in_training = visited(references, in_probes=False)
        known = self._samples if in_training is None else stacked([self._samples, in_training])
        in_probes = visited(references, in_probes=True)
        if in_probes is None:
            known = representatives(known, count // 2)
            # The better the basis is on its own runs, the more it has to lose there.
            sigma = self._basis.singular_values
            truncation = sigma[min(self._order, len(sigma) - 1)] / sigma.max()
            weight = float(np.clip(np.sqrt(truncation), _LIGHTEST, _HEAVIEST))
            return Design.joined((known, 1.0), (perturbed(known, count - len(known)), weight))
        known = representatives(known, count // 3)
        probed = representatives(in_probes, count // 4)
        near = perturbed(stacked([known, probed]), count - len(known) - len(probed))
        # Each kind of sample counts by the accuracy that is needed of it.
        tolerances = [reference.tolerance for reference in references]
        weight = float(np.clip(min(tolerances) / max(tolerances), _LIGHTEST, _HEAVIEST))
        return Design.joined((known, 1.0), (probed, weight), (near, weight))
