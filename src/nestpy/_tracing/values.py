"""A quantity that differs from path to path, with the arithmetic of a NumPy array."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from nestcore.book import operations as op
from nestpy._tracing.graph import Argument, Call, Graph

Value = Any  # A `Traced`, or a number if it is the same on every path.

# By NumPy's names. `numpy_rules` fills them.
UFUNCS: dict[str, Callable[..., Value]] = {}
FUNCTIONS: dict[str, Callable[..., Value]] = {}


class Traced:
    """``scale * node + offset``, so that arithmetic with plain numbers records nothing."""

    __slots__ = ("graph", "is_condition", "node", "offset", "scale")

    def __init__(self, graph: Graph, node: int, scale: float = 1.0, offset: float = 0.0) -> None:
        self.graph, self.node, self.scale, self.offset = graph, node, scale, offset
        self.is_condition = False

    def __add__(self, other: Value) -> Value:
        if self.is_condition:
            _refuse_to_add_conditions(self, other)
        if type(other) is not Traced:
            return Traced(self.graph, self.node, self.scale, self.offset + float(other))
        offset = self.offset + other.offset
        if other.node == self.node:
            scale = self.scale + other.scale
            return Traced(self.graph, self.node, scale, offset) if scale else np.float64(offset)
        terms = (self.node, self.scale, offset, other.node, other.scale, 0.0)
        return Traced(self.graph, self.graph.add(op.SUM, terms))

    def __mul__(self, other: Value) -> Value:
        if type(other) is Traced:
            return record(op.MULTIPLY, self, other)
        if factor := float(other):
            return Traced(self.graph, self.node, self.scale * factor, self.offset * factor)
        return np.float64(0.0)

    def __neg__(self) -> Value:
        return Traced(self.graph, self.node, -self.scale, -self.offset)

    def __pos__(self) -> Value:
        return self

    def __sub__(self, other: Value) -> Value:
        return self + (-other if type(other) is Traced else -float(other))

    def __rsub__(self, other: Value) -> Value:
        return Traced(self.graph, self.node, -self.scale, float(other) - self.offset)

    def __truediv__(self, other: Value) -> Value:
        if type(other) is Traced or not other:
            return record(op.DIVIDE, self, other)
        return Traced(self.graph, self.node, self.scale / float(other), self.offset / float(other))

    def __rtruediv__(self, other: Value) -> Value:
        return record(op.DIVIDE, other, self)

    def __pow__(self, power: Value) -> Value:
        if type(power) is Traced or power not in (0.5, 1, 2, 3, 4):
            return apply(np.power, self, power)
        return np.sqrt(self) if power == 0.5 else math.prod([self] * int(power))

    def __rpow__(self, base: Value) -> Value:
        return np.exp(self * math.log(base)) if base > 0 else apply(np.power, base, self)

    def __floordiv__(self, other: Value) -> Value:
        return apply(np.floor_divide, self, other)

    def __rfloordiv__(self, other: Value) -> Value:
        return apply(np.floor_divide, other, self)

    def __mod__(self, other: Value) -> Value:
        return apply(np.remainder, self, other)

    def __rmod__(self, other: Value) -> Value:
        return apply(np.remainder, other, self)

    def __round__(self, decimals: int = 0) -> Value:
        return np.rint(self * 10.0**decimals) / 10.0**decimals

    def __abs__(self) -> Value:
        return record(op.MAXIMUM, self, -self)

    # A condition is 1 where it holds, and 0 elsewhere.
    def __gt__(self, other: Value) -> Value:
        return _condition(record(op.GREATER, self, other))

    def __lt__(self, other: Value) -> Value:
        return _condition(record(op.GREATER, other, self))

    def __ge__(self, other: Value) -> Value:
        return ~(self < other)

    def __le__(self, other: Value) -> Value:
        return ~(self > other)

    def __ne__(self, other: Value) -> Value:
        return (self < other) | (self > other)

    def __eq__(self, other: Value) -> Value:
        return ~(self != other)

    def __and__(self, other: Value) -> Value:
        # A float zero would refuse a later ~ or |.
        return _condition(self * other) if type(other) is Traced or other else np.False_

    def __or__(self, other: Value) -> Value:
        return _condition(record(op.MAXIMUM, self, other))

    def __invert__(self) -> Value:
        return _condition(1.0 - self)

    def astype(self, dtype: Any) -> Value:
        kind = np.dtype(dtype).kind
        return 1.0 * self if kind == "f" else self != 0 if kind == "b" else np.trunc(self)

    def clip(self, min: Value = None, max: Value = None) -> Value:
        return FUNCTIONS["clip"](self, min, max)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__
    __xor__ = __rxor__ = __ne__
    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a value on a path stands for many paths at once, so it cannot be used with if, and, "
            "or, max, min, np.max, sorted or scipy.stats. Use np.where, &, |, np.maximum and "
            "scipy.special.ndtr; for a list, functools.reduce(np.maximum, values)"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "a value on a path stands for many paths at once, so it cannot be a time or a barrier, "
            "or be used with float or the math module. Use NumPy's functions, such as np.exp"
        )

    def __iter__(self) -> NoReturn:
        raise TypeError(
            "a value on a path is one number on each path, not a sequence. In cashflows, write "
            "`yield time, amount`"
        )

    def __repr__(self) -> str:
        return "<a value on each path>"

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Value:
        try:
            plain = [x if type(x) is Traced else float(x) for x in inputs]
        except TypeError:
            method = ""
        if "out" in options:  # As when a 0-d array from np.where is on the left of +=.
            raise TypeError(
                "a value on a path cannot be stored in an array. Write x = x + y for x += y, and "
                "do not pass out="
            )
        if method != "__call__" or options:
            raise TypeError(
                f"np.{ufunc.__name__} must be given single values here, with no keywords. Keep "
                "values on a path in lists, and combine them one at a time, as sum() does"
            )
        if ufunc is np.add:
            _refuse_to_add_conditions(*inputs)
        rule = UFUNCS.get(ufunc.__name__)
        return rule(*plain) if rule else apply(ufunc, *plain)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Value:
        if function.__name__ not in FUNCTIONS:
            raise TypeError(
                f"np.{function.__name__} cannot take a value on a path; call it through "
                "nestpy.extending.apply"
            )
        return FUNCTIONS[function.__name__](*args, **options)


def _condition(value: Traced) -> Traced:
    value.is_condition = True
    return value


def _refuse_to_add_conditions(*values: Value) -> None:
    """Where both are plain numbers, as today, NumPy would take their sum to mean "or"."""
    if all(type(x) is np.bool_ or (type(x) is Traced and x.is_condition) for x in values):
        raise TypeError(
            "the sum of two conditions is ambiguous. Write a | b for either, or sum([a, b]) to "
            "count them"
        )


def varies(value: Value) -> bool:
    """Whether it may differ from path to path, and so is not a plain number."""
    return type(value) is Traced


def argument(value: Value) -> Argument:
    if type(value) is Traced:
        return value.node, value.scale, value.offset
    return 0, 0.0, float(value)


def _graph_of(values: Iterable[Value]) -> Graph | None:
    for value in values:
        if type(value) is Traced:
            return value.graph
    return None


def record(operation: int, *values: Value) -> Traced:
    flat: list[float] = []
    for value in values:
        if type(value) is Traced:
            graph = value.graph
            flat += (value.node, value.scale, value.offset)
        else:
            flat += (0, 0.0, float(value))
    return Traced(graph, graph.add(operation, flat))


def weighted_sum(weights: Iterable[float], values: Iterable[Value]) -> Value:
    """The sum of plain weights times values, as one operation."""
    flat: list[float] = []
    offset = 0.0
    for weight, value in zip(weights, values, strict=True):
        if type(value) is not Traced:
            offset += weight * float(value)
        elif weight:
            graph = value.graph
            flat += (value.node, weight * value.scale, 0.0)
            offset += weight * value.offset
    if len(flat) < 6:
        return Traced(graph, int(flat[0]), flat[1], offset) if flat else np.float64(offset)
    flat[2] = offset
    return Traced(graph, graph.add(op.SUM, flat))


def scaled_ndtr(exponent: Value, score: Value) -> Value:
    """exp(exponent) Phi(score), which stays finite where the first factor alone would not."""
    if type(exponent) is Traced or type(score) is Traced:
        return record(op.SCALED_NDTR, exponent, score)
    if score > -30:
        return np.exp(exponent) * math.erfc(-score / math.sqrt(2)) / 2
    r = 1 / (score * score)  # The asymptotic series of Mills's ratio.
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    return np.exp(exponent - score * score / 2) * series / (-score * math.sqrt(2 * math.pi))


def _call(
    kind: int, graph: Graph, call: Call, inputs: Sequence[Value], results: int
) -> list[Value]:
    flat: list[float] = []
    for value in inputs:
        if type(value) is Traced and value.scale == 1.0 and not value.offset:
            flat += (value.node, 1.0, 0.0)
        else:
            flat += (graph.add(op.SUM, (*argument(value), 0, 0.0, 0.0)), 1.0, 0.0)
    graph.calls.append(call)
    first = graph.add(kind, flat, len(graph.calls) - 1, results)
    return [Traced(graph, node) for node in range(first, first + results)]


def call_kernel(
    kernel: Any, inputs: Sequence[Value], constants: Sequence[float] | np.ndarray, results: int = 1
) -> list[Value]:
    """The results of a Numba function ``kernel(tile, rows, constants)`` on values on a path.

    ``tile[rows[k]]`` is input k on many paths, and must not be written to. The rows after the
    inputs are for the results, which the kernel must fill. It returns nothing.

    Examples
    --------
    >>> import numba
    >>> @numba.njit
    ... def floored(tile, rows, constants):
    ...     for j in range(tile.shape[1]):
    ...         tile[rows[1], j] = max(tile[rows[0], j], constants[0])
    >>> float(call_kernel(floored, [1.0], [2.0])[0])
    2.0
    """
    if graph := _graph_of(inputs):
        return _call(op.KERNEL, graph, Call(kernel, constants, graph.owner), inputs, results)
    tile = np.array([*inputs, *[0.0] * results], float)[:, None].copy()
    kernel(tile, np.arange(len(tile)), np.array(constants, float))
    return list(tile[len(inputs) :, 0])


def apply(function: Callable[..., Any], *inputs: Value) -> Value:
    """Any NumPy function of values on a path, run as Python on an array for each of them.

    It must return one number for each path, which depends on that path alone.

    Examples
    --------
    >>> float(apply(np.floor, 2.5))
    2.0
    """
    if graph := _graph_of(inputs):
        return _call(op.CALLBACK, graph, Call(function, None, graph.owner), inputs, 1)[0]
    return np.asarray(function(*np.array(inputs, float)[:, None]), float).reshape(1)[0]
