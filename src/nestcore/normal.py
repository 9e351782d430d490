"""The standard normal tail, branch-free and with full relative accuracy."""

from nestcore.compile import inline
from nestcore.vmath import exp, fma, horner, select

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


@inline
def scaled_normal_tail(z: float) -> float:
    """``exp(z**2 / 2) P(Z > z)`` for ``z >= 0``."""
    t = 5.0 / (5.0 + z)
    return t * horner(fma(2.0, t, -1.0), _MILLS)


@inline
def normal_tail(z: float) -> float:
    """``P(Z > z)`` for a standard normal."""
    small = scaled_normal_tail(abs(z)) * exp(-0.5 * z * z)
    return select(z < 0.0, 1.0 - small, small)
