"""A model that is given by the names of its matrices, in a file, a struct or a folder."""

import re
from typing import Any

import numpy as np

from nlmm.errors import InputError, context, listed, notify
from nlmm.io.assembly import assemble
from nlmm.io.contents import Contents, one_matrix
from nlmm.io.conventions import (
    check_c_is_the_outputs,
    check_none_is_left,
    is_square,
    name_damping,
    shape_of,
)
from nlmm.io.first_order_form import Parts, is_zero_scalar
from nlmm.io.triplets import Triplets
from nlmm.models.matrix_model import MatrixModel

_FIRST_ORDER = ("A", "B", "C", "D", "E", "x0")
_SECOND_ORDER = ("M", "D", "E", "K", "B", "C")
_SAMPLE_TIMES = ("Ts", "tsam", "dt")  # as MATLAB, Octave and python-control call it
_NUMBERED_N = re.compile(r"N_?([0-9]{1,4})")


def from_contents(contents: Contents, variable: str = "") -> MatrixModel:
    """E x' = A x + B u, y = C x + D u, or M q'' + D q' + K q = B u, y = C q + Cv q'."""
    system = contents.follow(variable) if variable else _find_system(contents)
    if not isinstance(system, Contents):
        raise InputError(f"{contents.label(variable)} is one matrix, not a struct with a model")
    is_second_order = _is_second_order(system)
    parts: Parts = {}
    for key in _SECOND_ORDER if is_second_order else _FIRST_ORDER:
        if name := system.find(key):
            value = one_matrix(system.take(name), key)
            if isinstance(value, Triplets) or 0 not in value.shape:
                parts[key] = value
    missing = [key for key in ("MK" if is_second_order else "A") if key not in parts]
    if missing:
        raise InputError(
            f"{system.label()} has no matrix {' and no '.join(missing)}; "
            f"it holds {listed(system.names)}"
        )
    _check_continuous(system, is_struct=system is not contents)
    extras = _Extras(system, parts, is_second_order)
    with context(str(contents.path)):
        extras.take_all()
    check_none_is_left(system, extras.n, is_second_order)
    if not is_second_order and "E" not in parts and (name := system.find("M")):
        notify(f"{system.label(name)} is not used; if it is the mass matrix, name it E")
    with context(str(contents.path)):
        model = assemble(contents.path, parts)
    contents.report_unused()
    return model


def _is_second_order(system: Contents) -> bool:
    """A workspace with M and K may also have a number that is called a."""
    if {"M", "K"}.issubset(system.names) and "A" not in system.names:
        return True
    return not system.find("A") and bool(system.find("K"))


def _holds_system(value: Any) -> bool:
    return isinstance(value, Contents) and bool(value.find("A") or value.find("K"))


def _find_system(contents: Contents) -> Contents:
    """The file itself, or else the one struct in it that holds a model."""
    if _holds_system(contents):
        return contents
    structs = []
    failures = []
    for name in contents.names:
        try:
            if _holds_system(contents.peek(name)):
                structs.append(name)
        except InputError as error:
            failures.append(error)
    if len(structs) > 1:
        raise InputError(
            f"{contents.path} holds the models {listed(structs)}: "
            f"name one, as in {contents.path.name}:{structs[0]}"
        )
    if failures and not structs and not contents.path.is_dir():
        raise failures[0]  # it may be the model, as a MATLAB object
    return contents.take(structs[0]) if structs else contents


def _optional(system: Contents, name: str | None) -> Any:
    """A variable that may be anything. One that cannot be read stays unused, and is named so."""
    try:
        value = system.peek(name) if name else None
        is_wrapped = isinstance(value, Contents) and not any(map(str.isdigit, value.names))
        return one_matrix(value, name or "") if is_wrapped else value
    except InputError:
        if system.path.is_dir() or not system.path.suffix.lower().endswith(("mat", "npz")):
            raise  # a file of its own was put there on purpose
        return None


def _check_continuous(system: Contents, is_struct: bool) -> None:
    for name in filter(None, map(system.find, _SAMPLE_TIMES)):
        value = _optional(system, name)
        if is_zero_scalar(value):
            system.take(name)
        elif isinstance(value, np.ndarray) and value.size == 1:
            found = f"{system.label(name)} is {value.item()}"
            remedy = "convert it to continuous time first, as MATLAB's d2c does"
            if is_struct and name != "dt":
                raise InputError(f"{found}, so the model is in discrete time; {remedy}")
            notify(
                f"{found}, and is not used: the model is read as a differential equation. "
                f"If it is in discrete time, the results will be wrong; {remedy}"
            )


class _Extras:
    """Adds to `parts` what a file holds beside the main matrices.

    A workspace may use these names for other things, so each counts only if its size fits.
    """

    def __init__(self, system: Contents, parts: Parts, is_second_order: bool) -> None:
        self._system = system
        self._parts = parts
        self._is_second_order = is_second_order
        square = parts["K" if is_second_order else "A"]
        if isinstance(square, Triplets):
            self.n = max(square.extent())
        else:
            self.n = square.shape[0] if square.shape else 1

    def take_all(self) -> None:
        n = self.n
        self._take_vector("constant", ["constant"], [n])
        if self._is_second_order:
            self._take_vector("x0", ["x0", "q0"], [n, 2 * n])
            self._take_vector("v0", ["v0"], [n])
            self._take_damping_and_outputs()
        else:
            self._take_bilinear()
            self._take_quadratic()
        self._take_names("input_names", "InputName", self._count("B"))
        n_outputs = self._count("C") or self._count("Cv")
        self._take_names("output_names", "OutputName", n_outputs)
        self._take_names("input_units", "InputUnit", self._count("B"))
        self._take_names("output_units", "OutputUnit", n_outputs)
        self._take_vector("output_offset", ["output_offset"], [n_outputs])

    def _count(self, key: str) -> int:
        """The inputs of B or the outputs of C, however it lies."""
        matrix = self._parts.get(key)
        if isinstance(matrix, Triplets):
            rows, columns = matrix.extent()
            return columns if key == "B" else rows
        return 0 if matrix is None else int(np.prod(matrix.shape)) // self.n

    def _use(self, key: str, name: str, value: Any) -> None:
        self._system.take(name)
        self._parts[key] = value

    def _candidate(self, wanted: str) -> tuple[str, Any, tuple[int, ...]]:
        name = self._system.find(wanted)
        value = _optional(self._system, name)
        is_numeric = getattr(value, "dtype", np.dtype(object)).kind in "biufc"
        return name or "", value, value.shape if is_numeric else (-1,)

    def _take_vector(self, key: str, names: list[str], sizes: list[int]) -> None:
        for name, value, shape in map(self._candidate, names):
            fits = np.prod(shape) in sizes and np.prod(shape) == max(shape, default=1)
            if key not in self._parts and (fits or isinstance(value, Triplets)):
                self._use(key, name, value)

    def _take_damping_and_outputs(self) -> None:
        parts, n = self._parts, self.n
        has_damping = "E" in parts or is_square(parts.get("D"), n)
        may_be_mechss = "C" not in parts or is_zero_scalar(parts["C"]) or is_square(parts["C"], n)
        if "B" in parts and may_be_mechss and not has_damping:
            for key in "FG":
                name, value, _ = self._candidate(key)
                if name == key and self._reads_states(value):
                    self._use(key, name, value)
        if ("F" in parts) != ("G" in parts):
            notify(
                f"{self._system.label()}: read as MATLAB's mechss, in which C is the damping, "
                "and the outputs are F q + G q' + D u"
            )
        name_damping(parts)
        check_c_is_the_outputs(parts, n)
        self._take_output("C", "Cp")
        self._take_output("Cv", "Cv")

    def _reads_states(self, value: Any) -> bool:
        """Whether it lies as outputs do. A column that is called F is a force."""
        shape = shape_of(value)
        if isinstance(value, Triplets):
            return shape[0] == 1 or shape[1] > self._count("B")
        return self.n > 1 and len(shape) == 2 and shape[1] == self.n and shape[0] > 0

    def _take_output(self, key: str, wanted: str) -> None:
        name, value, shape = self._candidate(wanted)
        fits = self.n in shape and self._count("C") in (0, np.prod(shape) // self.n)
        if key not in self._parts and (fits or isinstance(value, Triplets)):
            self._use(key, name, value)

    def _take_quadratic(self) -> None:
        for name, value, shape in map(self._candidate, ("quadratic", "H")):
            is_declared = name == "quadratic" and isinstance(value, Triplets)
            fits = self.n > 1 and shape == (self.n, self.n**2)
            if "quadratic" not in self._parts and (fits or is_declared):
                self._use("quadratic", name, value)
                if name != "quadratic":
                    notify(f"{self._system.label(name)} is used as the term H (x kron x)")

    def _take_bilinear(self) -> None:
        names = [name for name in self._system.names if _NUMBERED_N.fullmatch(name)]
        names.sort(key=lambda name: int(name.lstrip("N_")))
        numbers = [int(name.lstrip("N_")) for name in names]
        if "N" in self._system.names:
            names = ["N"]
            matrices = self._stacked(_optional(self._system, "N"))
        elif numbers and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
            matrices = [_optional(self._system, name) for name in names]
        else:
            return
        square = (self.n, self.n)
        fit = [isinstance(N, Triplets) or getattr(N, "shape", None) == square for N in matrices]
        if self.n > 1 and fit and all(fit) and len(matrices) == self._count("B"):
            for name in names:
                if isinstance(cells := self._system.take(name), Contents):
                    for cell in cells.names:
                        cells.take(cell)
            self._parts["N"] = {str(number): N for number, N in enumerate(matrices, 1)}
            notify(f"{self._system.label(listed(names))}: used as the bilinear terms u_i N_i x")

    def _stacked(self, N: Any) -> list[Any]:
        """The matrices in a cell array, along the last or first of three axes, or side by side."""
        n = self.n
        if isinstance(N, Contents):
            return [_optional(N, name) for name in N.names]
        shape: tuple[int, ...] = getattr(N, "shape", ())
        if len(shape) == 3:
            is_matlab = self._system.path.suffix.lower() == ".mat"
            counts_last = shape[:2] == (n, n) and (shape[2] != n or is_matlab)
            return list(np.moveaxis(N, 2, 0) if counts_last else N)
        if len(shape) == 2 and shape[0] == n and shape[1] == n * self._count("B") > n:
            columns = N if isinstance(N, np.ndarray) else N.tocsc()
            return [columns[:, start : start + n] for start in range(0, shape[1], n)]
        return [N]

    def _take_names(self, key: str, matlab_name: str, count: int) -> None:
        for name in filter(None, map(self._system.find, (key, matlab_name))):
            value = _optional(self._system, name)
            cells = value.names if isinstance(value, Contents) else []
            texts = [_optional(value, cell) for cell in cells] or [value]
            if not all(isinstance(text, np.ndarray) and text.dtype.kind == "U" for text in texts):
                continue
            names = [str(word) for text in texts for word in text.ravel()]
            are_names = all(names) and len(set(names)) == len(names)
            is_usable = any(names) if key.endswith("_units") else are_names
            if key not in self._parts and is_usable and 0 < len(names) == count:
                self._use(key, name, names)
                for cell in cells:
                    value.take(cell)
