"""M q'' + D q' + K q = B u + c + terms, y = C q + Cv q', as a model in the state x = (q, q')."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix, as_matrix, as_real, as_vector, dense
from nlmm.errors import InputError
from nlmm.models.affine import FIXED
from nlmm.models.names import SIGNAL_LABELS

Parts = dict[str, Any]  # a matrix may be {coefficient: matrix}, and a term is a dict
_POSITIONS = 0
_VELOCITIES = 1


def summands(part: Any) -> dict[str, Matrix]:
    if part is None:
        return {}
    return part if isinstance(part, dict) else {FIXED: part}


def is_zero_scalar(value: Any) -> bool:
    return getattr(value, "shape", None) in ((), (1,), (1, 1)) and not dense(value).any()


def first_order_form(parts: Parts, k: int) -> Parts:
    """MatrixModel's arguments, for k degrees of freedom."""
    # Each picks one half of x. Its transpose puts something into that half of the equations.
    q, v = (sp.eye_array(k, 2 * k, k=half * k, format="csr") for half in (_POSITIONS, _VELOCITIES))

    def each(key: str, place: Callable[[Any, str], Matrix]) -> dict[str, Matrix]:
        return {c: place(matrix, key) for c, matrix in summands(parts.get(key)).items()}

    def square(matrix: Any, name: str) -> Matrix:
        return sp.csr_array(as_matrix(matrix, name, k, k))

    def force(matrix: Any, name: str) -> Matrix:
        return v.T @ sp.csr_array(as_matrix(matrix, name, k, None))

    def of_positions(matrix: Any, name: str) -> Matrix:
        if k > 1 and matrix.ndim == 2 and matrix.shape[1] == 2 * k and matrix.shape[0] != k:
            return sp.csr_array(matrix)  # it reads all of x already
        return sp.csr_array(as_matrix(matrix, name, None, k)) @ q

    def of_velocities(matrix: Any, name: str) -> Matrix:
        return sp.csr_array(as_matrix(matrix, name, None, k)) @ v

    def term(given: Parts, name: str, is_force: bool) -> Parts:
        result = dict(given)
        result["arguments"] = {
            key: of_positions(G, f"{name}.arguments.{key}")
            for key, G in given.get("arguments", {}).items()
        }
        for key, G in result.pop("velocities", {}).items():  # an argument may be in both lists
            part = of_velocities(G, f"{name}.velocities.{key}")
            result["arguments"][key] = _sum([result["arguments"].get(key), part], name)
        if is_force:
            result["into"] = force(given["into"], f"{name}.into")
        return result

    outputs = [each("C", of_positions), each("Cv", of_velocities)]
    if not any(outputs) and "output_terms" not in parts:
        outputs = [each("B", lambda B, name: force(B, name).T @ v.T @ q)]
    summed = {
        "E": [{FIXED: q.T @ q}, each("M", lambda M, name: v.T @ square(M, name) @ v)],
        "A": [
            {FIXED: q.T @ v},
            each("K", lambda K, name: -v.T @ square(K, name) @ q),
            each("damping", lambda D, _: -v.T @ square(D, "D (the damping)") @ v),
        ],
        "B": [each("B", force)],
        "C": outputs,
        "constant": [each("constant", lambda c, name: v.T @ as_vector(c, name, k))],
    }
    result = {key: _by_coefficient(groups, key) for key, groups in summed.items() if any(groups)}
    for key in ("nonlinear", "output_terms"):
        if key in parts:
            terms = enumerate(parts[key])
            result[key] = [term(given, f"{key}.{i}", key == "nonlinear") for i, given in terms]
    if "quadratic" in parts:
        result["quadratic"] = _quadratic_force(parts["quadratic"], k)
    kept = ("D", "output_offset", "mu", *SIGNAL_LABELS)
    return result | _states(parts, k) | {key: parts[key] for key in kept if key in parts}


def _sum(matrices: list[Any], name: str) -> Matrix:
    first, *others = (matrix for matrix in matrices if matrix is not None)
    for other in others:
        if other.shape != first.shape:
            raise InputError(f"{name} has parts with {first.shape[0]} and {other.shape[0]} rows")
    return sum(others, start=first)


def _by_coefficient(groups: list[dict[str, Matrix]], name: str) -> Any:
    coefficients = dict.fromkeys(c for group in groups for c in group)
    sums = {c: _sum([group.get(c) for group in groups], name) for c in coefficients}
    return sums[FIXED] if list(sums) == [FIXED] else sums


def _quadratic_force(tensor: Any, k: int) -> Matrix:
    """H (q kron q) in the equations of the velocities, as a tensor in x."""
    H = sp.coo_array(as_real(tensor, "quadratic"))
    if H.shape != (k, k * k):
        raise InputError(f"quadratic is {' x '.join(map(str, H.shape))}, but needs {k} x {k * k}")
    first, second = np.divmod(H.col.astype(np.int64), k)
    n = 2 * k
    return sp.csr_array((H.data, (H.row + k, first * n + second)), shape=(n, n * n))


def _states(parts: Parts, k: int) -> Parts:
    """The initial state, and how the state is described."""
    x0 = parts.get("x0")
    if x0 is None or np.prod(x0.shape) != 2 * k:
        x0 = np.concatenate([as_vector(x0, "x0", k), as_vector(parts.get("v0"), "v0", k)])
    elif "v0" in parts:
        raise InputError(f"x0 has {2 * k} entries, so it holds the velocities that v0 gives again")
    result = {"x0": x0, "fields": 2 * list(parts.get("fields", [k]))}
    if names := parts.get("field_names"):
        result["field_names"] = [*names, *(f"{name}_rate" for name in names)]
    if "points" in parts:
        result["points"] = np.tile(dense(as_matrix(parts["points"], "points", k, None)), (2, 1))
    return result
