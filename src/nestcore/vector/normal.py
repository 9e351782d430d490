"""The standard normal distribution and its inverse, branch-free."""

import math

from nestcore.jit.compile import inline
from nestcore.vector.vmath import exp, fma, horner, log, select

# exp(z**2 / 2) P(Z > z) for z >= 0 as a rational function, highest power first: the minimax fit,
# to a relative 4e-16. Every coefficient is positive, so nothing cancels.
_MILLS_ABOVE = (
    1.9457363620251487e-06, 4.946615701563327e-05, 0.0006217798008022637,
    0.0049797382955358346, 0.027740888091576182, 0.11096179104872197,
    0.31842748727845266, 0.634156693846134, 0.8020823029694035, 0.5,
)  # fmt: skip
_MILLS_BELOW = (
    4.8772377800299e-06, 0.000123993267812718, 0.0015634480670674456,
    0.012606346079345389, 0.07108491083364563, 0.29037432782651096,
    0.8646471108339995, 1.84400929507828, 2.6848713321265087,
    2.4020491667416253, 1.0,
)  # fmt: skip
_MILLS_REACH = 1e30  # Further out, those powers would overflow.

# -log P(Z > 4 + 5 t) on [-1, 1]: the interpolant at 21 Chebyshev points, to within 1e-8.
_RARITY = (
    0.001116674733542, -0.000478927177092, -0.006794117903279, 0.005736030055143,
    0.01186241282511, -0.01329763109144, -0.006028057462458, 0.005994536445559,
    0.009426484291806, -0.008277684970816, -0.004261139497486, 0.01515589167884,
    -0.03129185243871, 0.05995442208612, -0.1027042987589, 0.1628699768069,
    -0.24756564736, 0.3720053083024, 11.91658950021, 21.12803574663,
    10.36010148653,
)  # fmt: skip

# z / x, where P(|Z| < z) = x, as rational functions of w = -log(1 - x**2), the variable of Giles
# (2011): least-squares fits in w below 16, and in sqrt(w) - 4 above.
_CENTRE_ABOVE = (
    2.477205612394853e-12, 4.283571495748662e-10, 1.3172579155935963e-08,
    2.8875729293973686e-07, 4.850909898506408e-06, 6.311924502335365e-05,
    0.0006429458663271216, 0.005173932527309367, 0.03271821927019314,
    0.15688993071156193, 0.5474181690018983, 1.2533141373155003,
)  # fmt: skip
_CENTRE_BELOW = (
    4.334804389764375e-14, 3.0632922938152845e-11, 1.977584112981078e-09,
    4.4001011527271496e-08, 9.301513894788699e-07, 1.3169408041627905e-05,
    0.000152216068288181, 0.0014888089314917155, 0.00909239429794282,
    0.06633911425688502, 0.1749771175504435, 1.0,
)  # fmt: skip
_TAIL_ABOVE = (
    3.059002410183003e-06, 0.0003626106379043104, 0.01277609690080536,
    0.19299951554575404, 1.472548394182677, 6.152557242955289,
    14.716553806958135, 21.620749757339286, 22.460693076485036,
    15.288797207282595, 5.4302743228798755,
)  # fmt: skip
_TAIL_BELOW = (
    2.163033123153311e-06, 0.00024775714339954455, 0.008048976201511187,
    0.10473924496276689, 0.632473399641182, 1.9023361071935183,
    3.0700034314542908, 3.464790342354956, 2.5525705209796783,
    1.0,
)  # fmt: skip


@inline
def scaled_normal_tail(z: float) -> float:
    """``exp(z**2 / 2) P(Z > z)`` for ``z >= 0``."""
    z = select(z > _MILLS_REACH, _MILLS_REACH, z)
    return horner(z, _MILLS_ABOVE) / horner(z, _MILLS_BELOW)


@inline
def normal_tail(z: float) -> float:
    """``P(Z > z)`` for a standard normal, with full relative accuracy."""
    small = scaled_normal_tail(abs(z)) * exp(-0.5 * z * z)
    return select(z < 0.0, 1.0 - small, small)


@inline
def ndtr(z: float) -> float:
    """``P(Z <= z)``, to a relative ``(4 + z**2) * 3e-16``."""
    return normal_tail(-z)


@inline
def central_score(x: float, rest: float) -> float:
    """The ``z`` with ``P(|Z| < z) = x``, odd in ``x``, given ``rest = 1 - x**2`` in full."""
    w = -log(rest)
    beyond = math.sqrt(abs(w)) - 4.0
    above = select(w < 16.0, horner(w, _CENTRE_ABOVE), horner(beyond, _TAIL_ABOVE))
    below = select(w < 16.0, horner(w, _CENTRE_BELOW), horner(beyond, _TAIL_BELOW))
    return x * select(rest == 0.0, math.inf, above / below)


@inline
def ndtri(p: float) -> float:
    """The inverse of `ndtr`, to a relative 1e-14: infinite at 0 and 1, and NaN beyond."""
    return central_score(fma(2.0, p, -1.0), 4.0 * p * (1.0 - p))


@inline
def tail_rarity(z: float) -> float:
    """``-log P(Z > z)`` to eight decimals, with ``z`` clamped to between -1 and 9."""
    t = fma(0.2, z, -0.8)
    return horner(select(t > 1.0, 1.0, select(t < -1.0, -1.0, t)), _RARITY)
