"""The sampler for ``inner`` under ``NUMBA_DISABLE_JIT=1``: plain Python, on the same normals."""

from typing import Any

import numpy as np

from nestcore.random.tiles import next_tile, with_uniforms, workspace
from nestpy._sampling.compiled import CompiledSampler, Vectorisation
from nestpy._sampling.sampler import Batch
from nestpy._sampling.user import ScenarioFunctions


class InterpretedSampler(CompiledSampler):
    thread_safe = False  # Threads would gain nothing, and a debugger follows only one.

    def __init__(
        self,
        functions: ScenarioFunctions,
        inner: Any,
        normals: int,
        args: tuple[Any, ...],
        uniforms: int = 0,
    ) -> None:
        super().__init__(functions, inner, normals, args, uniforms)
        self._inner = inner

    def vectorisation(self) -> Vectorisation:
        return Vectorisation(False, "NUMBA_DISABLE_JIT is set, so inner runs as Python.")

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        samples, args = np.empty(count.sum()), _readable(self._args)
        work, tile = workspace(*self._lengths)
        ends = np.cumsum(self._lengths[: 2 if self._lengths[2] else 1])
        z, done = with_uniforms(batch.z, self._lengths[2]), 0
        while done < len(samples):
            self.stop_if_abandoned()
            lanes = next_tile(
                batch.key, batch.values, batch.streams, rows, start, count, z, work, tile
            )
            for lane in tile[: self.width + self.normals, :lanes].T.copy():
                samples[done] = _real(self._inner(*np.split(lane, ends), *args))
                done += 1
        if not np.isfinite(samples).all():
            self.reject(batch, rows, count, samples)
        return samples


def _real(result: Any) -> float:
    if isinstance(result, float):
        return result
    array = np.asarray(result)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"inner must return one real number, not {result!r}.")
    return float(array.item())


class _Fields(dict[str, Any]):
    """A record as compiled code reads it: by key or by attribute."""

    def __init__(self, entries: dict[str, Any]) -> None:
        super().__init__(entries)
        vars(self).update(entries)


def _readable(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    items = tuple(map(_readable, value))
    record: Any = value
    if not hasattr(record, "_keys"):
        return items
    if record._iterable:
        return record._make(items)
    return _Fields(dict(zip(record._keys, items, strict=True)))
