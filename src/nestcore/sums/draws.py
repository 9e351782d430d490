"""Arrays of standard variates from one stream. Each uses ``out.size / 2`` counters."""

from nestcore.jit.compile import wide_kernel
from nestcore.random.streams import box_muller, philox, uniform_pair
from nestcore.sums.families import Array
from nestcore.vector.vmath import from_bits, log_scaled, to_bits


@wide_kernel
def normals(key: int, stream: int, counter: int, out: Array) -> None:
    """Fill ``out``, of shape (2, m)."""
    first, second = out[0], out[1]
    for i in range(first.size):
        one, other = philox(key, stream, counter + i)
        first[i], second[i] = from_bits(one), from_bits(other)
    # Two loops: fused, the dependency chain is too long for the CPU to overlap.
    for i in range(first.size):
        first[i], second[i] = box_muller(to_bits(first[i]), to_bits(second[i]))


@wide_kernel
def exponentials(key: int, stream: int, counter: int, out: Array) -> None:
    """Fill ``out``, of shape (2, m). None is zero."""
    first, second = out[0], out[1]
    for i in range(first.size):
        u, v = uniform_pair(key, stream, counter + i)
        first[i], second[i] = -log_scaled(u, 0.0), -log_scaled(v, 0.0)
