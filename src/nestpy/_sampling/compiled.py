"""The sampler for an ``inner`` function that we compile."""

import linecache
import re
import time
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from nestcore.jit.compile import Kernel
from nestcore.jit.memory import Shape
from nestcore.pricer.guards import READ_ONLY
from nestcore.pricer.lanes import sampling_loop, workspace
from nestcore.pricer.snapshot import OwnRandomnessError, Snapshot, take_snapshot
from nestcore.random.tiles import LANES
from nestpy._sampling.arguments import BINDER_FILE, OWN_RANDOMNESS
from nestpy._sampling.sampler import Batch
from nestpy._sampling.user import ScenarioFunctions, UserSampler

_OUR_REASON = re.compile("must return one real|must be read by|are read-only")
_SMALL_ARRAY = 1024  # Up to this size an array's shape is compiled in, so its loops unroll.
_QUICK_CALL = 0.02  # Seconds. Compiled code cannot be interrupted, so calls are kept near this.


class CompiledSampler(UserSampler):
    chunk = 1 << 17

    def __init__(
        self, functions: ScenarioFunctions, inner: Any, normals: int, args: tuple[Any, ...]
    ) -> None:
        super().__init__(functions, cost=max(normals, 1))
        try:
            self._snapshot = take_snapshot(inner)
        except OwnRandomnessError:
            raise ValueError(OWN_RANDOMNESS) from None
        self.normals, self._args = normals, args
        self.noise_free = not normals
        self._loop: Kernel | None = None
        self._pace = LANES

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None}

    def compile(self) -> Kernel:
        if self._loop is None:
            shapes = tuple(_fixed_shapes(self._args))
            try:
                self._loop = sampling_loop(
                    self._snapshot, self.width, self.normals, numba.typeof(self._args), shapes
                )
            except OwnRandomnessError:
                raise ValueError(OWN_RANDOMNESS) from None
            except (NumbaError, UnsupportedBytecodeError) as error:
                raise TypeError(_explain(error, self._snapshot)) from None
        return self._loop

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        loop = self.compile()
        samples = np.empty(count.sum())
        scratch = workspace(self.width, self.normals)
        request = (batch.key, batch.values, batch.streams, rows, start, count, batch.z, *scratch)
        done = 0
        while done < len(samples):
            self.stop_if_abandoned()
            pace, began = self._pace, time.perf_counter()
            try:
                finite = loop(*request, self._args, samples[done : done + pace])
            except ValueError as error:
                if "unable to broadcast" in str(error):
                    raise ValueError(
                        f"inner is unable to broadcast arrays of unequal length. {self._lengths()}"
                    ) from error
                if error.args:
                    raise
                raise ValueError(  # Numba's only error without a message.
                    f"inner unpacked an array into the wrong number of names. {self._lengths()}"
                ) from error
            except IndexError as error:
                if "out of bounds" not in str(error):
                    raise
                raise IndexError(
                    f"inner read past the end of an array. {self._lengths()}"
                ) from error
            done += pace
            if not finite:
                self.reject(batch, rows, count, samples[:done])
            if done <= len(samples) and time.perf_counter() - began < _QUICK_CALL / 4:
                self._pace = 8 * pace
        return samples

    def _lengths(self) -> str:
        return (
            f"z has length {self.normals} (normals={self.normals}) and scenario has length "
            f"{self.width}: change normals=, or check the indices into scenario and args."
        )


def _fixed_shapes(value: Any) -> Iterator[Shape]:
    if isinstance(value, np.ndarray):
        yield value.shape if value.size <= _SMALL_ARRAY else None
    elif isinstance(value, tuple):
        for item in value:
            yield from _fixed_shapes(item)


def _explain(error: Exception, snapshot: Snapshot) -> str:
    """Numba's pages of diagnosis, cut to the cause and the user's line."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    signatures = [line[4:] for line in lines if line.startswith(">>> ")]
    reasons = [line.removeprefix("TypingError: ") for line in lines if _OUR_REASON.search(line)]
    if any(call.startswith("setitem(readonly") for call in signatures):
        reasons.append(READ_ONLY)
    reasons += [f"there is no compiled form of {call}" for call in signatures[:1]]
    reasons += [line for line in lines if not line.startswith(("Failed in", "- Resolution"))]
    codes = [f.code for f in snapshot if f.code.co_filename != BINDER_FILE]
    code = codes[0]
    file, number = code.co_filename, code.co_firstlineno
    files = {re.split(r"[/\\]", c.co_filename)[-1]: c.co_filename for c in codes}
    for name, line in re.findall(r'([^/\\"]+)", line (\d+)', text):
        if name in files:
            file, number = files[name], int(line)
            break
    return (
        f"inner cannot be compiled: {reasons[0][:200]}\n"
        f'  File "{file}", line {number}\n    {linecache.getline(file, number).strip()}\n'
        "Keep to numbers, arrays, math and basic NumPy, or use Model.from_numpy, which takes "
        "any Python code."
    )
