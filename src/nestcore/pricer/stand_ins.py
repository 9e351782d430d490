"""What a pricer gets in place of the functions of NumPy, SciPy and ``math`` that it names."""

import math
import sys
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from nestcore.jit.compile import Kernel, inline
from nestcore.vector import normal, quantiles, special, vmath

_INLINED: dict[str, Any] = {"strict": False, "jit_options": {"forceinline": True}}


def _is_real(kind: Any) -> bool:
    return kind == types.float64 or isinstance(kind, types.Integer)


def _is_scalar(kind: Any) -> bool:
    return isinstance(kind, types.Number | types.Boolean)


@intrinsic
def _floats(typing: Any, numbers: Any) -> Any:
    result = types.UniTuple(types.float64, len(numbers))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        items = zip(cgutils.unpack_tuple(builder, args[0]), signature.args[0], strict=True)
        return context.make_tuple(
            builder, result, [context.cast(builder, *item, types.float64) for item in items]
        )

    return result(types.unliteral(numbers)), generate


def _named(name: str, ufunc: Any) -> Any:
    def stand_in(*args: Any) -> Any:
        return ufunc(*args)

    stand_in.__name__ = stand_in.__qualname__ = name
    vars(stand_in)["ufunc"] = ufunc  # So that an `out` array is checked.
    return stand_in


def _arity(form: Kernel) -> int:
    return int(form.py_func.__code__.co_argcount)


def _ufunc(form: Kernel, convert: str = "") -> Any:
    names = [f"x{k}" for k in range(_arity(form))]
    source = f"lambda {', '.join(names)}: form({', '.join(f'{convert}({x})' for x in names)})"
    return numba.vectorize(eval(source, {"form": form, "real": np.float64}))


def elementwise(form: Kernel) -> Any:
    """A ufunc on arrays, and a plain call, which can be inlined, on numbers."""
    ufunc = _ufunc(form)
    stand_in = _named(form.__name__, ufunc)

    @overload(stand_in, **_INLINED)
    def _(*args: Any) -> Any:
        chosen = form if all(map(_is_scalar, args)) else ufunc
        return lambda *args: chosen(*args)

    return stand_in


def _on_floats(form: Kernel, library: Any = None, floats_needed: bool = False) -> Any:
    """``form`` on real numbers and arrays of them, and ``library``, if any, on everything else."""
    ufunc = _ufunc(form, "real")
    stand_in = _named((library or form).__name__, library or ufunc)

    @overload(stand_in, **_INLINED)
    def _(*args: Any) -> Any:
        kinds = [arg.dtype if isinstance(arg, types.Array) else arg for arg in args]
        ours = len(args) == _arity(form) and all(map(_is_real if library else _is_scalar, kinds))
        ours &= types.float64 in kinds or not floats_needed
        if ours and all(map(_is_scalar, args)):
            return lambda *args: form(*_floats(args))
        chosen = ufunc if ours or not library else library
        return lambda *args: chosen(*args)

    return stand_in


def _extreme(library: Any, form: Kernel) -> Any:
    stand_in = _named(library.__name__, library)

    @overload(stand_in, **_INLINED)
    def _(*args: Any) -> Any:
        chosen = form if len(args) == 2 and all(map(_is_real, args)) else library
        return lambda *args: chosen(*args)

    return stand_in


# The built-in max(0.0, nan) is 0.0, which would count a failed price as no loss.
_max = _extreme(max, inline(lambda a, b: b if (b > a) | (b != b) else a))
_min = _extreme(min, inline(lambda a, b: b if (b < a) | (b != b) else a))
_power = _on_floats(special.power, np.power, floats_needed=True)
BUILTINS = {"max": _max, "min": _min, "pow": _on_floats(special.power, pow, floats_needed=True)}

_clip, _where = _named("clip", np.clip), _named("where", np.where)


@overload(_clip, **_INLINED)
def _clip_numbers(a: Any, a_min: Any, a_max: Any, out: Any = None) -> Any:
    if not _is_scalar(a):
        return lambda a, a_min, a_max, out=None: np.clip(a, a_min, a_max, out)
    if a_min == types.none:
        return lambda a, a_min, a_max, out=None: np.minimum(a, a_max)
    if a_max == types.none:
        return lambda a, a_min, a_max, out=None: np.maximum(a, a_min)
    return lambda a, a_min, a_max, out=None: np.minimum(np.maximum(a, a_min), a_max)


@overload(_where, **_INLINED)
def _where_on_numbers(*args: Any) -> Any:
    if len(args) == 3 and all(map(_is_scalar, args)):
        return lambda *args: args[1] if args[0] else args[2]
    return lambda *args: np.where(*args)


_FORMS = {
    **{"exp": vmath.exp, "log": vmath.log, "expm1": vmath.expm1, "log1p": vmath.log1p},
    **{"sin": special.sin, "cos": special.cos, "tanh": special.tanh},
}
_NUMPY = {name: _on_floats(form, getattr(np, name)) for name, form in _FORMS.items()}
_erf, _erfc = _on_floats(special.erf), _on_floats(special.erfc)
_exp, _log = _NUMPY["exp"], _NUMPY["log"]
_ndtr, _ndtri = _on_floats(normal.ndtr), _on_floats(normal.ndtri)
_poisson, _binomial = _on_floats(quantiles.poisson), _on_floats(quantiles.binomial)
_gamma = _on_floats(quantiles.gamma)
_positive = _on_floats(inline(lambda scale: vmath.select(scale > 0.0, scale, math.nan)))
_log_to_base = _named("log", math.log)


@overload(_log_to_base, **_INLINED)
def _log_to_any_base(*args: Any) -> Any:
    if len(args) == 2:
        return lambda *args: _log(args[0]) / _log(args[1])
    return lambda *args: _log(*args)


@inline
def _norm_pdf(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return _exp(-0.5 * ((x - loc) / scale) ** 2) / (math.sqrt(math.tau) * _positive(scale))


_STAND_INS = {
    **{id(getattr(library, name)): _NUMPY[name] for name in _FORMS for library in (np, math)},
    **{id(math.log): _log_to_base, id(math.erf): _erf, id(math.erfc): _erfc},
    **{id(np.power): _power, id(math.pow): _on_floats(special.power, math.pow)},
    **{id(np.clip): _clip, id(np.where): _where},
}
_SCIPY = {
    "special.ndtr": _ndtr,
    "special.ndtri": _ndtri,
    "special.erf": _erf,
    "special.erfc": _erfc,
    "special.erfinv": _on_floats(special.erfinv),
    "special.expit": _on_floats(special.expit),
    "norm.cdf": inline(lambda x, loc=0.0, scale=1.0: _ndtr((x - loc) / _positive(scale))),
    "norm.sf": inline(lambda x, loc=0.0, scale=1.0: _ndtr((loc - x) / _positive(scale))),
    "norm.pdf": _norm_pdf,
    "norm.ppf": inline(lambda q, loc=0.0, scale=1.0: loc + _positive(scale) * _ndtri(q)),
    "poisson.ppf": inline(lambda q, mu, loc=0.0: loc + _poisson(q, mu)),
    "binom.ppf": inline(lambda q, n, p, loc=0.0: loc + _binomial(q, n, p)),
    "gamma.ppf": inline(lambda q, a, loc=0.0, scale=1.0: loc + _positive(scale) * _gamma(q, a)),
}
_DISTRIBUTIONS = {name.partition(".")[0] for name in _SCIPY} - {"special"}


class ScipyName(NamedTuple):
    """One of SciPy's functions or distributions that has a stand-in."""

    path: str


def scipy_name(value: Any) -> ScipyName | None:
    """Without importing SciPy, which is slow: a pricer that holds one of these has done so."""
    functions, stats = sys.modules.get("scipy.special"), sys.modules.get("scipy.stats")
    label = value.__name__ if isinstance(value, np.ufunc) else ""
    if label and getattr(functions, label, None) is value:
        path = f"special.{label}"
        return ScipyName(path) if path in _SCIPY else None
    owner: Any = getattr(value, "__self__", value)
    for name in _DISTRIBUTIONS:
        if stats and owner is getattr(stats, name):
            path = name if owner is value else f"{name}.{getattr(value, '__name__', '')}"
            return ScipyName(path) if owner is value or path in _SCIPY else None
    return None


def stand_in_for(value: Any) -> Any:
    """The value itself, if it needs none."""
    if not isinstance(value, ScipyName):
        return _STAND_INS.get(id(value), value)
    if value.path in _SCIPY:
        return _SCIPY[value.path]
    methods, prefix = ModuleType(f"scipy.stats.{value.path}"), f"{value.path}."
    vars(methods).update({k.removeprefix(prefix): f for k, f in _SCIPY.items() if prefix in k})
    return methods
