"""The random numbers of one block of replications."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from nestcore.jit.compile import Kernel
from nestcore.sums import draws
from nestpy._engine.seeds import generator

Array = NDArray[np.float64]
Shape = tuple[int, ...]


class Variates:
    """Variates that depend only on the key, the block and the order in which they are asked for."""

    def __init__(self, key: int, block: int) -> None:
        self._key, self._block, self._counter = key, block, 0

    def normals(self, shape: Shape) -> Array:
        return self._fill(draws.normals, shape)

    def exponentials(self, shape: Shape) -> Array:
        return self._fill(draws.exponentials, shape)

    @functools.cached_property
    def generator(self) -> np.random.Generator:
        """For the samplers of NumPy and SciPy."""
        return generator(self._key, self._block)

    def _fill(self, fill: Kernel, shape: Shape) -> Array:
        size = math.prod(shape)
        pairs = np.empty((2, (size + 1) // 2))
        fill(self._key, self._block, self._counter, pairs)
        self._counter += pairs.shape[1]
        return pairs.reshape(-1)[:size].reshape(shape)
