"""Users' model files: a set of named matrices, or a model YAML that points at matrices."""

import functools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from nlmm.arrays import Matrix, as_matrix, as_real
from nlmm.errors import InputError, Notice, context
from nlmm.expressions.syntax import Formula
from nlmm.io.matrix_files import Variables, find_name, read_matrix
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Many, Options, validate
from nlmm.text import read_yaml

_MARKET_NAME = re.compile(r"(|.*[._ -])([ABCDEMK])((?:\.mtx|\.mm|\.txt)?(?:\.gz)?)", re.IGNORECASE)


class _TermFile(Options):
    expression: Formula
    arguments: dict[str, str]
    into: str


class _ModelFile(Options):
    A: str
    B: str
    C: str | None = None
    D: str | None = None
    E: str | None = None
    constant: str | None = None
    x0: str | None = None
    fields: Many[Count] | None = None
    nonlinear: Many[_TermFile] | None = None


def from_yaml(path: Path) -> MatrixModel:
    given, files = read_yaml(path), {}
    if isinstance(given, dict):
        spelled = {key.lower(): key for key in _ModelFile.model_fields}
        given = {
            key if spelled.get(key) in given else spelled.get(key, key): value
            for key, value in given.items()
            if value != []
        }

    def read(key: str, reference: str) -> Matrix:
        files[key] = reference
        with context(key):
            return read_matrix(path.parent / Path(reference.replace("\\", "/")).expanduser(), key)

    try:
        listed = validate(_ModelFile, given)
        parts = {key: read(key, value) for key, value in listed if isinstance(value, str)}
        terms = [
            Term(
                term.expression,
                {k: read(f"nonlinear.{i}.arguments.{k}", G) for k, G in term.arguments.items()},
                read(f"nonlinear.{i}.into", term.into),
            )
            for i, term in enumerate(listed.nonlinear or [])
        ]
        return _first_order(path, parts, nonlinear=terms, fields=listed.fields)
    except InputError as error:
        key, _, rest = str(error).partition(" ")
        raise InputError(
            f"{path}: {key} ({files[key]}) {rest}" if key in files else f"{path}: {error}"
        ) from None


def market_files(path: Path) -> Variables:
    """A folder's A.mtx, B.mtx, ..., or the files beside this one that differ in that letter."""
    named = _MARKET_NAME.fullmatch(path.name)
    if not (path.is_dir() or named):
        raise InputError(
            f"{path}: a Matrix Market file holds one matrix. Name the files A.mtx, B.mtx, ... "
            "(or rail.A, rail.B, ...), or list them in a model YAML"
        )
    found: Variables = {}
    prefix = named[1] if named and not path.is_dir() else None
    for file in sorted((path if prefix is None else path.parent).iterdir()):
        if (match := _MARKET_NAME.fullmatch(file.name)) and prefix in (None, match[1]):
            if match[2] in found:
                raise InputError(f"{file.parent} holds several files for the matrix {match[2]}")
            found[match[2]] = functools.partial(read_matrix, file)
    return found


def from_variables(path: Path, found: Variables) -> MatrixModel:
    """A linear model: E x' = A x + B u, y = C x + D u, or M q'' + D q' + K q = B u, y = C q."""
    second_order = not find_name(found, "A") and bool(find_name(found, "K"))
    parts = {}
    for key in ("M", "D", "E", "K", "B", "C") if second_order else ("A", "B", "C", "D", "E", "x0"):
        if (name := find_name(found, key)) and 0 not in np.shape(matrix := found[name]()):
            parts[key] = as_real(matrix, f"{path}: {name}")
    missing = [key for key in ("MKB" if second_order else "AB") if key not in parts]
    if missing:
        holds = ", ".join(found) or "nothing"
        raise InputError(f"{path} has no matrix {' and no '.join(missing)}; it holds {holds}")
    if not second_order and "E" not in parts and "M" in found:
        warnings.warn(f"{path}: M is not used; name the mass matrix E", Notice, stacklevel=1)
    with context(str(path)):
        return _second_order(path, parts) if second_order else _first_order(path, parts)


def _first_order(path: Path, parts: dict[str, Matrix], **more: Any) -> MatrixModel:
    model = MatrixModel(**parts, **more)
    if "E" in parts:
        check_regular(model.E, "E")
    if "C" not in parts:
        warnings.warn(
            f"{path}: there is no C, so the outputs are B transposed times x", Notice, stacklevel=1
        )
    return model


def _second_order(path: Path, parts: dict[str, Matrix]) -> MatrixModel:
    """x = (q, q'). The damping is D, or E as the Oberwolfach collection calls it."""
    if "D" in parts and "E" in parts:
        raise InputError("with M and K there are both D and E; keep only the damping matrix")
    k = parts["K"].shape[0] if parts["K"].ndim else 1
    K, M = (sp.csr_array(as_matrix(parts[key], key, k, k)) for key in "KM")
    damping = "E" if "E" in parts else "D"
    D = sp.csr_array(as_matrix(parts.get(damping, 0 * K), f"{damping} (the damping)", k, k))
    B, one = sp.csr_array(as_matrix(parts["B"], "B", k, None)), sp.eye_array(k)
    C = sp.csr_array(as_matrix(parts.get("C", B.T), "C", None, k))
    check_regular(M, "M")
    for key, meaning in (
        (damping, "there is no damping"),
        ("C", "the outputs are B transposed times q"),
    ):
        if key not in parts:
            warnings.warn(f"{path}: there is no {key}, so {meaning}", Notice, stacklevel=1)
    return MatrixModel(
        E=sp.block_diag([one, M]),
        A=sp.block_array([[None, one], [-K, -D]]),
        B=sp.vstack([sp.csr_array(B.shape), B]),
        C=sp.hstack([C, sp.csr_array(C.shape)]),
        fields=[k, k],
    )


def check_regular(matrix: Matrix, name: str) -> None:
    """By the condition number after scaling rows and columns, so that units do not matter."""
    scaled = sp.csr_array(matrix)
    if scaled.count_nonzero() == np.count_nonzero(scaled.diagonal()) == scaled.shape[0]:
        return
    for _ in range(2):
        largest = abs(scaled).max(axis=1).toarray().ravel()
        scaled = sp.csr_array((sp.diags_array(1 / np.where(largest > 0, largest, 1)) @ scaled).T)
    try:
        lu = splu(scaled.tocsc())
        inverse = LinearOperator(scaled.shape, lu.solve, lambda b: lu.solve(b, "T"), dtype=float)
        regular = onenormest(inverse, t=1) < 1e14
    except RuntimeError:
        regular = False
    if not regular:
        raise InputError(f"{name} is singular; differential-algebraic models are not supported")
