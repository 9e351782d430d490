"""Powers and matrix products, for which Numba calls C code that cannot be vectorised."""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir_utils, lowering

from nestcore.jit.compile import Kernel, inline
from nestcore.vector.special import power
from nestcore.vector.vmath import fma, select

_MISALIGNED = "unable to broadcast: the arrays in a matrix product have unequal lengths"


@inline
def _whole_power(x: float, n: int) -> float:
    result, rest = 1.0, np.uint64(abs(n))
    while rest:
        result = result * x if rest & np.uint64(1) else result
        x, rest = x * x, rest >> np.uint64(1)
    return 1.0 / result if n < 0 else result


@inline
def _root(x: float, half: float) -> float:
    """What `power` comes to for a constant 0.5, at a tenth of the compiler's time."""
    return select(x == -math.inf, math.inf, math.sqrt(x) + 0.0)


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    if len(a) != len(b):
        raise ValueError(_MISALIGNED)
    total = 0.0
    for k in range(len(b)):
        total = fma(a[k], b[k], total)
    return total


@inline
def _matrix_vector(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty(len(a))
    for row in range(len(a)):
        out[row] = _dot(a[row], b)
    return out


@inline
def _vector_matrix(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _matrix_vector(b.T, a)


@inline
def _matrix_matrix(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty((len(a), b.shape[1]))
    for row in range(len(a)):
        for column in range(b.shape[1]):
            out[row, column] = _dot(a[row], b[:, column])
    return out


_PRODUCTS = {(1, 1): _dot, (2, 1): _matrix_vector, (1, 2): _vector_matrix, (2, 2): _matrix_matrix}


def _substitute(operation: Any, kinds: tuple[Any, ...]) -> Kernel | None:
    if operation is _root and kinds[0] == types.float64:
        return _root
    if operation in (operator.pow, operator.ipow) and kinds[0] == types.float64:
        if isinstance(kinds[1], types.Integer):
            return _whole_power
        return power if kinds[1] == types.float64 else None
    if operation in (operator.matmul, np.dot, "dot"):
        real = all(isinstance(kind, types.Array) and kind.dtype == types.float64 for kind in kinds)
        return _PRODUCTS.get(tuple(kind.ndim for kind in kinds)) if real else None
    return None


class Substituting(lowering.Lower):
    """Lowers those operations to loops and arithmetic of our own."""

    def post_lower(self) -> None:
        super().post_lower()
        self.library.only_inlined = True

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        operation, operands = self._operation(expr)
        kinds = tuple(types.unliteral(kind) for kind, _ in operands)
        form = _substitute(operation, kinds) if kinds else None
        if form is None:
            return super().lower_expr(resty, expr)
        context, builder, callee = self.context, self.builder, types.Dispatcher(form)
        signature = callee.get_call_type(context.typing_context, kinds, {})
        args = [
            context.cast(builder, self.loadvar(variable.name), kind, wanted)
            for (kind, variable), wanted in zip(operands, signature.args, strict=True)
        ]
        result = context.get_function(callee, signature)(builder, args)
        return context.cast(builder, result, signature.return_type, resty)

    def _operation(self, expr: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        """The operator, function or method's name, and the type and variable of each operand."""
        if expr.op in ("binop", "inplace_binop"):
            operation, variables = expr.fn, [expr.lhs, expr.rhs]
            if operation is operator.pow:
                exponent = ir_utils.guard(ir_utils.find_const, self.func_ir, expr.rhs)
                operation = _root if isinstance(exponent, float) and exponent == 0.5 else operation
        elif expr.op == "call" and not expr.kws and not expr.vararg:
            operation, variables = (
                getattr(self.typeof(expr.func.name), "typing_key", None),
                expr.args,
            )
        else:
            return None, []
        operands = [(self.typeof(variable.name), variable) for variable in variables]
        if expr.op == "call" and isinstance(
            method := self.typeof(expr.func.name), types.BoundFunction
        ):
            # A bound method's value is that of its object.
            operation = getattr(self.func_ir._definitions[expr.func.name][0], "attr", None)
            single = len(self.func_ir._definitions[expr.func.name]) == 1
            return operation, [(method.this, expr.func), *operands] if single else []
        return operation, operands
