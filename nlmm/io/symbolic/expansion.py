"""An MX function as scalar instructions, also where CasADi's own `expand` gives up."""

from collections.abc import Sequence
from typing import Any

import casadi

from nlmm.errors import UnsupportedError

_INLINE_TABLE = "Write the table with casadi.interpolant, without the option `inline`"
_ADVICE = {casadi.OP_LOW: _INLINE_TABLE, casadi.OP_GETNONZEROS_PARAM: _INLINE_TABLE}


def operation_name(code: int) -> str:
    names = (name for name in dir(casadi) if name.startswith("OP_"))
    return next(name for name in names if getattr(casadi, name) == code)[3:].lower()


def refusal_of(called: Any) -> UnsupportedError:
    return UnsupportedError(
        f"the call of '{called.name()}', a {called.class_name()}, cannot be converted. Only "
        "expressions and interpolants can; a root that is solved for belongs in z and alg"
    )


def expanded(function: Any) -> Any:
    """The same function of SX. What is left of its calls are interpolants, or cannot be read."""
    if function.is_a("SXFunction"):
        return function
    try:
        return function.expand()
    except RuntimeError:  # it has a B-spline or a linear solver, or else the next step says what
        symbols = function.sx_in()
        return casadi.Function("expanded", symbols, _called(function, symbols))


def _called(function: Any, arguments: Sequence[Any]) -> list[Any]:
    try:
        return list(function.call(arguments))
    except RuntimeError:
        if not function.is_a("MXFunction"):
            raise refusal_of(function) from None
    return _node_by_node(function, arguments)


def _node_by_node(function: Any, arguments: Sequence[Any]) -> list[Any]:
    results = [casadi.SX.zeros(function.sparsity_out(k)) for k in range(function.n_out())]
    registers: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        node, code = function.instruction_MX(k), function.instruction_id(k)
        reads = function.instruction_input(k)
        if code == casadi.OP_INPUT:
            index, start = node.info()["ind"], node.info()["offset"]
            entries = arguments[index].nz[start : start + node.nnz()]
            values = [casadi.SX(node.sparsity(), casadi.vec(entries))]
        elif code == casadi.OP_OUTPUT:
            index, start = node.info()["ind"], node.info()["offset"]
            value = registers[reads[0]]
            results[index].nz[start : start + value.nnz()] = casadi.vec(value.nz[:])
            continue
        else:
            empty = [casadi.SX(*node.dep(place).shape) for place in range(len(reads))]
            operands = [registers.get(*pair) for pair in zip(reads, empty, strict=True)]
            values = _result(node, code, operands)
        writes = zip(function.instruction_output(k), values, strict=True)
        registers |= {register: value for register, value in writes if register >= 0}
    return results


def _result(node: Any, code: int, operands: Sequence[Any]) -> list[Any]:
    if code == casadi.OP_CALL:
        return _called(node.which_function(), operands)
    if code == casadi.OP_SOLVE:
        right_side, matrix = operands
        solution = casadi.solve(matrix.T if node.info()["tr"] else matrix, right_side)
        return [casadi.project(solution, node.sparsity())]
    symbols = [casadi.MX.sym("operand", operand.sparsity()) for operand in operands]
    is_spline = code == casadi.OP_BSPLINE
    options = {"never_inline": is_spline}
    alone = casadi.Function(operation_name(code), symbols, node.eval_mx(symbols), options)
    try:
        return list(alone.call(operands)) if operands else list(map(casadi.SX, alone.call([])))
    except RuntimeError:
        advice = f". {_ADVICE[code]}" if code in _ADVICE else ""
        message = f"CasADi's operation `{operation_name(code)}` cannot be converted{advice}"
        raise UnsupportedError(message) from None
