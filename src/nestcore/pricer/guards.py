"""Checks on a user's arrays that NumPy makes and Numba, even with ``boundscheck``, does not."""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.np.ufunc.dufunc import DUFunc

from nestcore.pricer.operators import Substituting

READ_ONLY = "args and globals are read-only, as threads share them. Write to a copy."
_MISMATCH = "unable to broadcast an operand to the array that is updated in place"
_WRITING_METHODS = {"fill", "itemset", "sort"}


class Guarding(Substituting):
    """Lowers with checks on in-place operators, ``out`` arrays, masks and ``.flat``."""

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "inplace_binop":
            self._require_broadcast([expr.rhs], expr.lhs)
        elif expr.op == "call":
            inputs = _ufunc_inputs(self.typeof(expr.func.name))
            for out in expr.args[inputs:] if inputs else ():
                self._require_broadcast(expr.args[:inputs], out)
        elif expr.op == "getattr" and expr.attr in _WRITING_METHODS:
            self._require_writable(self.typeof(expr.value.name))
        return super().lower_expr(resty, expr)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not isinstance(self.typeof(value.name), types.NumpyFlatType):
            self._require_whole_mask(value, index)
            return super().lower_getitem(resty, expr, value, index, signature)
        item = self._on_flat(operator.getitem, signature, value, index)
        return self.context.cast(self.builder, item, signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kind = self.typeof(target_var.name)
        if not isinstance(kind, types.NumpyFlatType):
            self._require_whole_mask(target_var, index_var)
            return super().lower_setitem(target_var, index_var, value_var, signature)
        self._require_writable(kind.array_type)
        return self._on_flat(operator.setitem, signature, target_var, index_var, value_var)

    def _on_flat(self, operation: Any, signature: Any, flat: Any, index: Any, *value: Any) -> Any:
        context, builder, kind = self.context, self.builder, signature.args[0]
        kinds = (kind, types.intp, *signature.args[2:])
        args = [
            context.cast(builder, self.loadvar(each.name), self.typeof(each.name), wanted)
            for each, wanted in zip((flat, index, *value), kinds, strict=True)
        ]
        size = context.get_function(len, types.intp(kind))(builder, args[:1])
        wrapped = builder.add(args[1], size)
        args[1] = builder.select(cgutils.is_neg_int(builder, args[1]), wrapped, args[1])
        self._raise_if(builder.icmp_unsigned(">=", args[1], size), IndexError, "out of bounds")
        return context.get_function(operation, signature.return_type(*kinds))(builder, args)

    def _require_broadcast(self, operands: list[Any], out: Any) -> None:
        wanted = self._shape(out)
        for operand in operands if wanted else ():
            shape = self._shape(operand)
            padded = [cgutils.intp_t(1)] * len(shape) + wanted
            for length, full in zip(shape[::-1], padded[::-1], strict=False):
                differs = [self.builder.icmp_signed("!=", length, n) for n in (full, full.type(1))]
                self._raise_if(self.builder.and_(*differs), ValueError, _MISMATCH)

    def _require_whole_mask(self, array: Any, index: Any) -> None:
        if getattr(self.typeof(index.name), "dtype", None) == types.boolean:
            for lengths in zip(self._shape(array), self._shape(index), strict=False):
                message = "A boolean mask must be as long as the array that it selects from."
                self._raise_if(self.builder.icmp_signed("!=", *lengths), IndexError, message)

    def _require_writable(self, kind: Any) -> None:
        if isinstance(kind, types.Array) and not kind.mutable:
            raise TypingError(READ_ONLY, self.loc)

    def _shape(self, variable: Any) -> list[Any]:
        given = self.typeof(variable.name)
        kind = given.type if isinstance(given, types.Optional) else given
        if not isinstance(kind, types.Array):
            return []
        value = self.context.cast(self.builder, self.loadvar(variable.name), given, kind)
        array = self.context.make_array(kind)(self.context, self.builder, value)
        return list(cgutils.unpack_tuple(self.builder, array.shape, kind.ndim))

    def _raise_if(self, condition: Any, error: type[Exception], message: str) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            self.call_conv.return_user_exc(self.builder, error, (message,))


def _ufunc_inputs(kind: Any) -> int:
    """How many inputs this function has, if it works element by element; otherwise 0."""
    function: Any = kind.typing_key if isinstance(kind, types.Function) else None
    function = getattr(function, "ufunc", function)
    elementwise = isinstance(function, np.ufunc | DUFunc) and not function.signature
    return int(function.nin) if elementwise else 0
