"""The standard normal tail, branch-free."""

from nestcore.jit.compile import inline
from nestcore.vector.vmath import exp, fma, horner, select

# exp(z**2 / 2) P(Z > z) / t as a polynomial in 2 t - 1, where t = 5 / (5 + z): the interpolant
# at 22 Chebyshev points, highest power first. Its relative error is below 1e-15.
_MILLS = (
    -1.0784200347438756e-10, 9.894673339443195e-10, 1.0405006450053624e-09,
    -1.1423592869969709e-08, -7.24805805783488e-09, 8.392473244630429e-08,
    6.632063180589436e-08, -5.51461175290049e-07, -7.956652487096422e-07,
    3.3349280810107897e-06, 9.952394767640808e-06, -1.1874689206000356e-05,
    -0.00010897977863603805, -0.00015957397769884589, 0.0005986753499478565,
    0.004159013372214366, 0.013823727741528489, 0.03300407323329384,
    0.0627066313342537, 0.09906112319401485, 0.13307650057801138, 0.1538386099500125,
)  # fmt: skip

# -log P(Z > 4 + 5 t) on [-1, 1], likewise at 21 points. Its error is below 1e-8.
_RARITY = (
    0.001116674733542, -0.000478927177092, -0.006794117903279, 0.005736030055143,
    0.01186241282511, -0.01329763109144, -0.006028057462458, 0.005994536445559,
    0.009426484291806, -0.008277684970816, -0.004261139497486, 0.01515589167884,
    -0.03129185243871, 0.05995442208612, -0.1027042987589, 0.1628699768069,
    -0.24756564736, 0.3720053083024, 11.91658950021, 21.12803574663,
    10.36010148653,
)  # fmt: skip


@inline
def scaled_normal_tail(z: float) -> float:
    """``exp(z**2 / 2) P(Z > z)`` for ``z >= 0``."""
    t = 5.0 / (5.0 + z)
    return t * horner(fma(2.0, t, -1.0), _MILLS)


@inline
def normal_tail(z: float) -> float:
    """``P(Z > z)`` for a standard normal, with full relative accuracy."""
    small = scaled_normal_tail(abs(z)) * exp(-0.5 * z * z)
    return select(z < 0.0, 1.0 - small, small)


@inline
def tail_rarity(z: float) -> float:
    """``-log P(Z > z)`` to eight decimals, with ``z`` clamped to between -1 and 9."""
    t = fma(0.2, z, -0.8)
    return horner(select(t > 1.0, 1.0, select(t < -1.0, -1.0, t)), _RARITY)
