"""A model YAML, which says which file holds each matrix and adds what no matrix can say."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from nlmm.arrays import as_real
from nlmm.errors import InputError, context, suggestion
from nlmm.expressions.syntax import ExpressionText, canonical
from nlmm.io.assembly import TERM_LISTS, assemble
from nlmm.io.contents import Contents, one_matrix
from nlmm.io.conventions import name_damping
from nlmm.io.dofs import NodalEntries, Ports, read_dofs
from nlmm.io.entries import Symmetry, mirrored
from nlmm.io.first_order_form import Parts
from nlmm.io.matrix_files import split_variable, variables
from nlmm.io.triplets import Triplets
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.names import SIGNAL_LABELS
from nlmm.options import AnyNumberOf, Count, Many, Options, Real, validate
from nlmm.text import read_yaml


def _matrix(given: Any) -> Any:
    if Ports.are_meant(given):
        return given
    if isinstance(given, bool) or not isinstance(given, str | int | float | list):
        raise ValueError(f"expected a file, or numbers, got {given!r:.60}")
    return given


def _sum(given: Any) -> Any:
    if not isinstance(given, dict) or not given or _is_one_port(given):
        return _matrix(given)
    summands = {canonical(coefficient): _matrix(part) for coefficient, part in given.items()}
    if len(summands) < len(given):
        raise ValueError("a coefficient is given twice")
    return summands


def _is_one_port(given: dict[str, Any]) -> bool:
    """A parameter may be called node too."""
    return {"node", "dof"} <= set(map(str.lower, given))


_Matrix = Annotated[Any, PlainValidator(_matrix)]  # a file, `file:variable`, numbers, or nodes
_Sum = Annotated[Any, PlainValidator(_sum)]  # that, or {coefficient: matrix}


class _TermFile(Options):
    expression: ExpressionText
    into: _Matrix
    arguments: dict[str, _Matrix] | None = None
    velocities: dict[str, _Matrix] | None = None
    inputs: dict[str, _Matrix] | None = None
    offsets: dict[str, _Matrix] | None = None


class _ModelFile(Options):
    A: _Sum | None = None
    B: _Sum | None = None
    C: _Sum | None = None
    D: _Sum | None = None
    E: _Sum | None = None
    M: _Sum | None = None
    K: _Sum | None = None
    Cp: _Sum | None = None
    Cv: _Sum | None = None
    F: _Sum | None = None
    G: _Sum | None = None
    dofs: str | None = None
    constant: _Sum | None = None
    output_offset: _Sum | None = None
    quadratic: _Matrix | None = None
    x0: _Matrix | None = None
    v0: _Matrix | None = None
    points: _Matrix | None = None
    nonlinear: Many[_TermFile] | None = None
    output_terms: Many[_TermFile] | None = None
    mu: dict[str, Real] | None = None
    fields: Many[Count] | None = None
    field_names: Many[str] | None = None
    input_names: Many[str] | None = None
    output_names: Many[str] | None = None
    input_units: Many[Any] | None = None
    output_units: Many[Any] | None = None
    symmetric: AnyNumberOf[str] | None = None

    @model_validator(mode="after")
    def _one_order(self) -> Self:
        terms = [*(self.nonlinear or []), *(self.output_terms or [])]
        given = [
            key for key in ("M", "K", "Cp", "Cv", "F", "G", "v0") if getattr(self, key) is not None
        ]
        if any(term.velocities for term in terms):
            given.append("velocities")
        if self.A is not None and given:
            hint = "; the mass matrix beside A is E" if "M" in given else ""
            raise ValueError(f"{given[0]} belongs to a model of second order, without A{hint}")
        if self.A is None and (self.M is None or self.K is None):
            raise ValueError("A is required, or else M and K")
        if self.C is not None and self.Cp is not None:
            raise ValueError("C and Cp are two names for one matrix")
        return self


_KEYS = {key.lower(): key for key in _ModelFile.model_fields}
_NO_MATRICES = {"mu", "fields", "field_names", "expression", *SIGNAL_LABELS}


def is_model(given: Any) -> bool:
    """Whether the contents of a YAML file are meant as a model, and not as a study."""
    if not isinstance(given, Mapping) or "models" in given:
        return False
    return any(str(key).lower() in _KEYS for key in given)


def from_yaml(path: Path) -> MatrixModel:
    given = read_yaml(path)
    files = _Files(path.parent)
    try:
        listed = validate(_ModelFile, _respelled(given)).model_dump(exclude_none=True)
        symmetric = listed.pop("symmetric", None)
        parts = files.read_all(listed)
        if symmetric:
            files.mirror(symmetric)
            parts = files.read_all(listed)
        if "K" in parts:
            name_damping(parts)
        if "Cp" in parts:
            parts["C"] = parts.pop("Cp")
        model = assemble(path, parts, guess_symmetry=symmetric is None)
    except InputError as error:
        key, _, rest = str(error).partition(" ")
        cause = f"{key} ({files.given[key]}) {rest}" if key in files.given else error
        raise InputError(f"{path}: {cause}") from None
    files.report_unused()
    return model


def _respelled(given: Any) -> Any:
    """With keys in our case, and without the empty lists that say nothing."""
    if not isinstance(given, dict):
        return given
    result = {}
    for key, value in given.items():
        ours = _KEYS.get(key.lower(), key)
        if value != [] or ours == "symmetric":
            result[key if ours in given else ours] = value
    return result


def _whole(half: Any, label: str) -> Any:
    if isinstance(half, Triplets):
        return dataclasses.replace(half, is_declared=True, symmetry=Symmetry.SYMMETRIC)
    is_square = len(set(half.shape)) == 1
    if isinstance(half, NodalEntries) or (not is_square and NodalEntries.of(half, label)):
        return half  # that format mirrors by itself
    return mirrored(as_real(half, label), label)


class _Files:
    """Opens each file once, so that it can tell what the model left in it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._opened: dict[str, Contents] = {}
        self.given: dict[str, str] = {}  # the reference behind each dotted key
        self._matrices: dict[str, Any] = {}  # and the matrix, as the file has it
        self._wholes: dict[int, Any] = {}  # for each half matrix, by its identity

    def read_all(self, listed: Parts, prefix: str = "") -> Parts:
        parts = {}
        for key, value in listed.items():
            where = f"{prefix}{key}"
            if key in _NO_MATRICES:
                parts[key] = value
            elif key == "dofs":
                with context(key):
                    parts[key] = read_dofs(self._path(value))
            elif key in TERM_LISTS:
                parts[key] = [self.read_all(term, f"{key}.{i}.") for i, term in enumerate(value)]
            elif isinstance(value, dict) and not _is_one_port(value):
                parts[key] = {name: self._read(f"{where}.{name}", value[name]) for name in value}
            else:
                parts[key] = self._read(where, value)
        return parts

    def _read(self, key: str, given: Any) -> Any:
        if Ports.are_meant(given):
            with context(key):
                return Ports.of(given)
        if not isinstance(given, str):
            return as_real(given, key)
        self.given[key] = given
        file, variable = split_variable(self._path(given))
        with context(key):
            if (place := os.path.realpath(file)) not in self._opened:
                self._opened[place] = Contents(file, variables(file))
            contents = self._opened[place]
            matrix = one_matrix(contents.follow(variable), key)
        self._matrices[key] = matrix
        return self._wholes.get(id(matrix), matrix)

    def _path(self, given: str) -> Path:
        return self._folder / Path(given.replace("\\", "/")).expanduser()

    def mirror(self, names: list[str]) -> None:
        """From now on these matrices are whole, by whichever reference they are read.

        Each is named by a key of the model, or by its file as that is written there.
        """
        letters = {key: key.partition(".")[0] for key in self.given}
        for name in names:
            keys = [key for key, file in self.given.items() if name in (letters[key], file)]
            if not keys or name in TERM_LISTS:
                hint = suggestion(name, set(letters.values()) - set(TERM_LISTS))
                raise InputError(f"symmetric: '{name}' names no matrix in a file: {hint}")
            for key in keys:
                half = self._matrices[key]
                with context(key):
                    self._wholes[id(half)] = _whole(half, self.given[key])

    def report_unused(self) -> None:
        for contents in self._opened.values():
            contents.report_unused()
