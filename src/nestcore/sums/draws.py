"""Arrays of standard variates from one stream. Each uses ``out.size / 2`` counters."""

from nestcore.compile import kernel
from nestcore.streams import normal_pair, uniform_pair
from nestcore.sums.families import Array
from nestcore.vmath import log_scaled


@kernel
def normals(key: int, stream: int, counter: int, out: Array) -> None:
    """Fill ``out``, of shape (2, m)."""
    first, second = out[0], out[1]
    for i in range(first.size):
        first[i], second[i] = normal_pair(key, stream, counter + i)


@kernel
def exponentials(key: int, stream: int, counter: int, out: Array) -> None:
    """Fill ``out``, of shape (2, m). None is zero."""
    first, second = out[0], out[1]
    for i in range(first.size):
        u, v = uniform_pair(key, stream, counter + i)
        first[i], second[i] = -log_scaled(u, 0.0), -log_scaled(v, 0.0)
