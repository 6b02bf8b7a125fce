"""Operator inference: a polynomial ROM fitted to the training runs with the `opinf` package."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from nlmm.analysis.validation import Trial, validate
from nlmm.analysis.variations import on_fixed_steps
from nlmm.arrays import Array
from nlmm.errors import InputError, NumericalError, notify
from nlmm.export.extras import how_to_install
from nlmm.linalg.subspaces import triangular_factor
from nlmm.models.affine import FIXED, Affine
from nlmm.models.black_box import BlackBox
from nlmm.models.lift import Lift
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Many, Natural, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder, Traits
from nlmm.roms.polynomials import Coefficient, Operator, model_parts
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.runs import Training
from nlmm.simulation.time_grid import TimeGrid

# Weaker regularisation must fit this much better to be preferred, since it extrapolates worse.
_WORTHWHILE = 0.98
_USELESS = 10.0  # a misfit of this many times the states themselves
_VARIES = 1e-12  # of a coefficient's size: a smaller range over the training runs is rounding


class Options(interface.Options):
    regularization: Many[Positive] = Field([float(f"1e{k}") for k in range(-12, 1)])
    """Tikhonov weights to try, on data scaled to one. The best fit of the training runs is kept."""
    quadratic_factors: Many[Positive] = Field([1.0, 1e2, 1e4])
    """How much more to penalise the quadratic operator: each is tried with each weight."""
    cubic_terms: Natural = 600
    """A cubic operator is tried too, if the order gives it at most this many columns."""

    def check(self, fom: Model) -> None:
        try:
            import opinf  # noqa: F401
        except ImportError:
            message = f"rom: opinf needs the `peers` extra: {how_to_install('peers')}"
            raise InputError(message) from None


TRAITS = Traits(is_projection=False)


def rom(fom: Model, basis: Basis, snapshots: Snapshots, options: Options) -> Builder:
    training = snapshots.training
    values = dict(zip(fom.mu, training.mu_values(fom).T, strict=True))
    # A fit knows nothing of a parameter that was not varied, so its ROM refuses other values.
    fixed_mu = {name: float(values[name][0]) for name in fom.mu if not np.ptp(values[name])}
    fom = fom.at(fixed_mu)

    def build(order: int) -> Model:
        V = np.ascontiguousarray(basis.V[:, :order])
        q = snapshots.coordinates(V, fom.x0, basis.scaling)
        by_run = np.split(q, len(training.runs))
        mass = _relative_mass(fom, V, basis)
        common = {"E": mass.as_given(), "mu": fom.mu}
        size = float(np.abs(q).sum()) / len(by_run)
        trials = [
            Trial(replace(on_fixed_steps(run), x0=states[0]), states)
            for run, states in zip(training.runs, by_run, strict=True)
        ]

        def misfit(states: Array, found: Array) -> float:
            return float(np.abs(found - states).sum()) / size

        fitted, least = None, _USELESS
        for parts in _fits(fom, training, by_run, mass, options):
            trials = [replace(trial, tolerance=_WORTHWHILE * least) for trial in trials]
            # Its outputs are its states, which say more about a fit than the model's outputs.
            found = validate(
                MatrixModel(**parts, **common, C=np.eye(order)), trials, measure=misfit
            )
            if found.is_met:
                fitted, least = parts, found.error
        if fitted is None:
            raise NumericalError("every regularisation diverges on a training run")
        best = MatrixModel(**fitted, **common, **_outputs(fom, V, q, snapshots))
        best.lift = Lift(V, fom.x0)
        best.take_names(fom)
        if fixed_mu:
            best.info["fixed_mu"] = list(fixed_mu)
        return best

    return build


def _relative_mass(fom: Model, V: Array, basis: Basis) -> Affine:
    """The identity, unless E depends on mu. Its inverse would not be affine, so it is projected."""
    if not fom.affine["E"].varies:
        return Affine({FIXED: np.eye(V.shape[1])})
    W = basis.scaling.test_basis(V)
    projected = fom.affine["E"].map(lambda E: W.T @ (E @ V))
    nominal = projected.at(fom.mu)
    try:
        return projected.map(lambda part: np.linalg.solve(nominal, part))
    except np.linalg.LinAlgError:
        raise NumericalError("the projected E is singular") from None


def _fits(
    fom: Model, training: Training, by_run: Sequence[Array], mass: Affine, options: Options
) -> Iterator[dict[str, Any]]:
    """The arguments of each model to try, the most strongly regularised first."""
    import opinf

    order = by_run[0].shape[1]
    q = np.vstack([states[1:] for states in by_run])
    u = np.vstack([run.inputs[1:] for run in training.runs])
    sizes = np.concatenate([np.full(order, np.abs(q).max()), np.abs(u).max(axis=0)])
    sizes[sizes == 0] = 1
    variables = np.hstack([q, u]) / sizes
    rates = np.vstack(
        [
            _rates(states, training.grid) @ mass.at(fom.mu | dict(run.mu)).T
            for run, states in zip(training.runs, by_run, strict=True)
        ]
    )
    linear, quadratic, cubic = _operators(fom, training, order)
    forms = [(linear + quadratic, factor) for factor in options.quadratic_factors]
    if not quadratic:
        forms = [(linear, 1.0)]
    elif cubic[0].width <= options.cubic_terms:
        forms.append((linear + quadratic + cubic, 1.0))

    # Each form is the start of the last one, so one QR decomposition shortens all their data.
    def data(samples: slice) -> Array:
        columns = [operator.data(variables, samples) for operator in forms[-1][0]]
        return np.hstack([*columns, rates[samples]])

    R = triangular_factor(data, len(variables))
    solvers = []
    for operators, factor in forms:
        widths = [operator.width for operator in operators]
        penalties = np.ones(sum(widths))
        penalties[sum(widths[: len(linear)]) :] = factor
        rows = R[: len(penalties)]
        with warnings.catch_warnings(action="ignore"):  # of an underdetermined or ill-posed fit
            solver = opinf.lstsq.L2Solver(1.0)
            solver.fit(rows[:, : len(penalties)] / penalties, rows[:, -order:].T)
        solvers.append((operators, widths, penalties, solver))
    for weight in sorted(options.regularization, reverse=True):
        for operators, widths, penalties, solver in solvers:
            solver.regularizer = weight
            entries = np.hsplit(solver.solve() / penalties, np.cumsum(widths)[:-1])
            pairs = zip(operators, entries, strict=True)
            yield model_parts([(one, one.matrices(own, sizes)) for one, own in pairs], fom.mu)


def _rates(q: Array, grid: TimeGrid) -> Array:
    """q' after the start. The scheme's own differences make a fit of exact data exact."""
    if grid.is_adaptive:
        return np.gradient(q, grid.dt, axis=0, edge_order=2 if len(q) > 2 else 1)[1:]
    rates = np.diff(q, axis=0) / grid.dt
    if grid.scheme == "bdf2":
        rates[1:] += np.diff(rates, axis=0) / 2
    return rates


def _operators(
    fom: Model, training: Training, order: int
) -> tuple[list[Operator], list[Operator], list[Operator]]:
    """Those up to the first degree, of the second, and of the third.

    Each has the coefficients of the matrices that it stands for. A parameter of the nonlinear
    part is taken to enter all of them linearly.
    """
    in_terms = list(fom.mu)
    has_bilinear_part = False
    if isinstance(fom, MatrixModel):
        used = {name for term in fom.expression_terms for name in term.g.used_variables}
        in_terms = [name for name in fom.mu if name in used]
        has_bilinear_part = any(
            term.inputs or used.intersection(term.input_variables) for term in fom.expression_terms
        )

    def operator(degree: int, has_input: bool, *matrices: str) -> Operator:
        texts = [text for name in matrices for text in fom.affine.get(name, ())]
        coefficients = _coefficients(fom, training, [*texts, *in_terms])
        return Operator(order, fom.n_inputs, degree, has_input, coefficients)

    linear = [operator(0, False, "constant", "A"), operator(1, False, "A"), operator(0, True, "B")]
    if fom.is_linear:
        return linear, [], []
    quadratic = [operator(2, False)]
    if has_bilinear_part:
        quadratic.append(operator(1, True))
    return linear, quadratic, [operator(3, False)]


def _coefficients(fom: Model, training: Training, texts: Iterable[str]) -> list[Coefficient]:
    """Those of these functions of mu that the training runs vary."""
    functions = Affine(dict.fromkeys(texts))
    by_run = np.array([functions.coefficients(fom.mu | dict(run.mu)) for run in training.runs])
    varied = [
        Coefficient(text, values.repeat(len(training.grid.times) - 1))
        for text, values in zip(functions, by_run.T, strict=True)
        if np.ptp(values) > _VARIES * np.abs(values).max()
    ]
    points = len(np.unique(by_run, axis=0))
    if points <= len(varied):
        notify(
            f"operator inference cannot tell {', '.join(one.text for one in varied)} apart from "
            f"{points} parameter points, so its ROM holds only at those: train it on "
            f"{len(varied) + 1} or more"
        )
    return varied


def _outputs(fom: Model, V: Array, q: Array, snapshots: Snapshots) -> dict[str, Any]:
    """Projected where the outputs are known, and otherwise fitted as linear in q and u."""
    if isinstance(fom, MatrixModel):
        parts = fom.linear_parts(V, V)
        outputs = {name: parts[name] for name in ("C", "D", "output_offset")}
        projected = [term.projected(V, fom.x0, None) for term in fom.terms_of_output]
        return outputs | {"output_terms": projected}
    if isinstance(fom, BlackBox) and fom.output_matrix is not None:
        return {"C": fom.output_matrix @ V, "output_offset": fom.output_matrix @ fom.x0}
    # Through the first sample, so that an input which never changes gets no part of the offset.
    variables = np.hstack([q, snapshots.inputs])
    changes = variables - variables[0]
    sizes = np.abs(changes).max(axis=0)
    sizes[: q.shape[1]] = sizes[: q.shape[1]].max()
    sizes[sizes == 0] = 1
    first = snapshots.outputs[0]
    slopes = np.linalg.lstsq(changes / sizes, snapshots.outputs - first)[0].T / sizes
    C, D = np.hsplit(slopes, [q.shape[1]])
    return {"C": C, "D": D, "output_offset": first - slopes @ variables[0]}
