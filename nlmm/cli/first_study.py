"""A commented study for a model that we know nothing about but its equations."""

import json
import os
from pathlib import Path
from typing import Any

import jinja2

from nlmm.analysis.linearization import linearize
from nlmm.analysis.spectrum import frequency_range
from nlmm.benchmarks._parts import names
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.io.loading import load_model
from nlmm.io.user_code import split_reference
from nlmm.models.function_model import FunctionModel
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.roms import deim

_KINDS = {
    "pod": "The usual method. It simulates the full model on every training run.",
    "auto_nlmm": "About as accurate as POD, with no time step of the full model.",
    "balanced_nlmm": "Like auto_nlmm, and aimed at the outputs. It is mostly the most accurate.",
}
_ORDERS = (4, 8, 16, 32)
_STEPS = 500
_TIME_CONSTANTS = 10  # a mode has then died out, or has swung one and a half times
_MOST_DIFFERENCED = 2000  # states, for a dense Jacobian from n calls of f


def first_study(source: str, folder: Path) -> tuple[str, list[str]]:
    """The text of a study that will lie in `folder`, and what its user must still fill in."""
    fom = load_model(source)
    is_benchmark = source in names()
    duration = None if is_benchmark else _settling_time(fom)
    t_end = duration or 1.0
    rom = "deim" if deim.is_possible(fom) else "galerkin"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["quoted"] = _quoted
    text = environment.get_template("first_study.yaml.jinja").render(
        fom=fom,
        is_benchmark=is_benchmark,
        source=source if is_benchmark else _relative(source, folder),
        is_guessed=duration is not None,
        t_end=f"{t_end:g}",
        dt=f"{t_end / _STEPS:g}",
        train=[_wave(1 + index, t_end) for index in range(fom.n_inputs)],
        unseen=[_wave(1.5 + index, t_end) for index in range(fom.n_inputs)],
        kinds={kind: why for kind, why in _KINDS.items() if _applies(kind, rom, fom)},
        rom=rom,
        orders=[order for order in _ORDERS if order < fom.n_states] or [max(1, fom.n_states - 1)],
    )
    if is_benchmark:
        return text, []
    basis = "a guess from the model's slowest mode" if duration else "a placeholder"
    to_fill_in = [f"t_end and dt: t_end = {t_end:g} is {basis}."]
    if fom.n_inputs:
        to_fill_in.append("envelope: the range of each input is a placeholder, from 0 to 1.")
    else:
        to_fill_in.append("train and test: the model has no input, so give other initial states.")
    return text, to_fill_in


def _quoted(value: Any) -> str:
    """As YAML on one line, whatever characters a name holds."""
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def _relative(source: str, folder: Path) -> str:
    file, function = split_reference(source) or (Path(source), None)
    path = Path(os.path.relpath(file.expanduser().resolve(), folder.resolve())).as_posix()
    return f"{path}:{function}" if function else path


def _wave(humps: float, t_end: float) -> str:
    """It starts from rest. Each input gets its own number of humps, so that none is another's."""
    return f"sin({humps:g} * pi * t / {t_end:g})**2"


def _settling_time(fom: Model) -> float | None:
    """To one digit, a time in which the slowest mode at x0 shows what it does."""
    is_dear = isinstance(fom, FunctionModel) and not fom.has_cheap_jacobian
    if is_dear and fom.n_states > _MOST_DIFFERENCED:
        return None
    try:
        slowest, _ = frequency_range(linearize(fom))
    except (NumericalError, UnsupportedError):
        return None
    return float(f"{_TIME_CONSTANTS / slowest:.0e}")


def _applies(kind: str, rom: str, fom: Model) -> bool:
    try:
        methods.resolve(kind, {"rom": rom}).check(fom)
    except UnsupportedError:
        return False
    return True
