"""The NumPy functions that are recorded as the machine's own operations."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from nestcore.book import operations as op
from nestcore.book.tables import interpolate
from nestpy._tracing.values import (
    FUNCTIONS,
    UFUNCS,
    Traced,
    Value,
    call_kernel,
    record,
    scaled_ndtr,
)


def _where(condition: Value, yes: Value, no: Value) -> Value:
    if type(condition) is Traced:
        return record(op.SELECT, condition, yes, no)
    return yes if condition else no


def _select(condlist: Sequence[Value], choicelist: Sequence[Value], default: Value = 0.0) -> Value:
    if len(condlist) != len(choicelist):
        raise ValueError("np.select needs a choice for each condition")
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = _where(condition, choice, default)
    return default


def _clip(
    a: Value, a_min: Value = None, a_max: Value = None, *, min: Value = None, max: Value = None
) -> Value:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _full_like(a: Value, fill_value: Value, dtype: Any = float) -> Value:
    return fill_value if type(fill_value) is Traced else np.dtype(dtype).type(fill_value)


def _interp(x: Value, xp: Any, fp: Any) -> Value:
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if knots.ndim != 1 or knots.shape != values.shape or not (np.diff(knots) > 0).all():
        raise ValueError("np.interp needs knots in rising order, and a value for each")
    if len(knots) == 1:
        return values[0]
    return call_kernel(interpolate, [x], np.concatenate([knots, values]))[0]


UFUNCS |= {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "square": lambda a: a * a,
    "negative": lambda a: -a,
    "absolute": abs,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "bitwise_and": lambda a, b: a & b,
    "bitwise_or": lambda a, b: a | b,
    "bitwise_xor": lambda a, b: a ^ b,
    "invert": lambda a: ~a,
    "maximum": functools.partial(record, op.MAXIMUM),
    "minimum": lambda a, b: -record(op.MAXIMUM, -a, -b),
    "exp": functools.partial(record, op.EXP),
    "log": functools.partial(record, op.LOG),
    "sqrt": functools.partial(record, op.SQRT),
    "ndtr": functools.partial(scaled_ndtr, 0.0),
}
FUNCTIONS |= {
    "where": _where,
    "select": _select,
    "clip": _clip,
    "round": lambda a, decimals=0: round(a, decimals),
    "full_like": _full_like,
    "zeros_like": lambda a, dtype=float: _full_like(a, 0, dtype),
    "ones_like": lambda a, dtype=float: _full_like(a, 1, dtype),
    "interp": _interp,
}
