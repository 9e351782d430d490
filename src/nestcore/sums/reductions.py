"""Sums over a block of replications, and over its terms."""

from nestcore.jit.compile import kernel, summing_kernel
from nestcore.sums.families import Array
from nestcore.vector.vmath import fma


@summing_kernel
def moments(values: Array) -> tuple[float, float, float]:
    """The mean of non-negative values, and their second and third moments about it.

    Those two are in units of the mean, so that a probability of 1e-200 keeps its variance.
    """
    total = 0.0
    for i in range(values.size):
        total += values[i]
    mean = total / values.size
    if mean < 1e-300:  # Underflow has taken its digits, and would hide its variance.
        return 0.0, 0.0, 0.0
    unit, second, third = 1.0 / mean, 0.0, 0.0
    for i in range(values.size):
        deviation = (values[i] - mean) * unit
        square = deviation * deviation
        second += square
        third += square * deviation
    return mean, second / values.size, third / values.size


@kernel
def sums_of_others(terms: Array, out: Array) -> None:
    """``out[k]`` is the sum of every row of ``terms`` but row k; both are (n, rows).

    Subtracting a term from the total would lose the others whenever that term is huge.
    """
    n, rows = terms.shape
    for i in range(rows):
        out[0, i] = 0.0
    for k in range(1, n):
        for i in range(rows):
            out[k, i] = out[k - 1, i] + terms[k - 1, i]
    later = terms[n - 1].copy()
    for k in range(n - 2, -1, -1):
        for i in range(rows):
            out[k, i] += later[i]
            later[i] += terms[k, i]


@kernel
def combine_rows(weights: Array, rows: Array, out: Array) -> None:
    """``out = weights @ rows``. BLAS would start threads, and its bits may depend on them."""
    for start in range(0, rows.shape[1], 128):
        for j in range(len(weights)):
            target = out[j, start : start + 128]
            target[:] = 0.0
            for k in range(len(rows)):
                weight, source = weights[j, k], rows[k, start : start + 128]
                for i in range(target.size):
                    target[i] = fma(weight, source[i], target[i])
