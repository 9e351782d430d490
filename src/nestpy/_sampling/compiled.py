"""The sampler for an ``inner`` function that we compile."""

import dis
import linecache
import re
import time
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from nestcore.pricer.guards import READ_ONLY
from nestcore.pricer.lanes import SamplingLoop, sampling_loop
from nestcore.pricer.snapshot import Constant, OwnRandomnessError, Snapshot, take_snapshot
from nestcore.random.tiles import LANES, aligned, with_uniforms
from nestcore.widen.machine_code import GAVE_UP, NOT_FINITE
from nestpy._sampling.arguments import BINDER_FILE, OWN_RANDOMNESS
from nestpy._sampling.sampler import Batch, ScenarioStream
from nestpy._sampling.user import ScenarioFunctions, UserSampler

_OUR_REASON = re.compile("must return one real|must be read by|are read-only")
_GAVE_UP = "inner makes over 2 MB of arrays in one sample. Reuse an array in its loops."
_FEW_DRAWS, _ROWS_IN_A_STEP = 4, 4
_FOR_HUGE_ANGLES = ("sin", "cos")  # Ours call the library's only then.
_SUBSTITUTES = {
    r"poisson|binom|gamma\b|chi2|expon|\.rvs": (
        "For a draw, set uniforms= and give u to the ppf of scipy.stats' poisson, binom or gamma"
    ),
    r"stats|norm\b|special|\.(cdf|pdf|ppf|sf)|ufunc": (
        "Of SciPy, use special.ndtr, ndtri, erf, erfc, erfinv and expit, norm.cdf, sf, pdf and ppf "
        "(unfrozen), and the ppf of poisson, binom and gamma; math has gamma and lgamma"
    ),
    r"accumulate|\.reduce|axis *=": "For a running or row-wise result, write a loop",
    r"interp1d|Spline|interpolate": "To interpolate, use np.interp on arrays in args",
    r"einsum|matmul|tensordot": "For a matrix product, use @",
    r"pandas|\bpd\.|DataFrame|Series": "Pass a table in args, which makes it an array",
    "": "Keep to numbers, arrays, math and basic NumPy",
}
_QUICK_CALL = 0.02  # Seconds. Compiled code cannot be interrupted, so calls are kept near this.


@dataclass(frozen=True)
class Vectorisation:
    """Whether several samples are priced in each instruction, and what stands in the way."""

    vectorised: bool
    reason: str

    def __bool__(self) -> bool:
        return self.vectorised


class CompiledSampler(UserSampler):
    chunk = 1 << 17

    def __init__(
        self,
        functions: ScenarioFunctions,
        inner: Any,
        normals: int,
        args: tuple[Any, ...],
        uniforms: int = 0,
    ) -> None:
        try:
            self._snapshot = take_snapshot(inner)
        except OwnRandomnessError:
            raise ValueError(OWN_RANDOMNESS) from None
        super().__init__(functions, cost=_cost(self._snapshot, normals + uniforms, args))
        self._lengths, self._args = (self.width, normals, uniforms), args
        self.normals = normals + uniforms
        self.noise_free = not self.normals
        self._loop: SamplingLoop | None = None
        self._pace, self._wide = LANES, True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None}

    def compile(self) -> SamplingLoop:
        if self._loop is None:
            try:
                self._loop = sampling_loop(self._snapshot, self._lengths, numba.typeof(self._args))
            except OwnRandomnessError:
                raise ValueError(OWN_RANDOMNESS) from None
            except (NumbaError, UnsupportedBytecodeError) as error:
                raise TypeError(_explain(error, self._snapshot)) from None
        return self._loop

    def vectorisation(self) -> Vectorisation:
        """Compile, and price a few samples, since arrays that are too large show only then."""
        loop = self.compile()
        if loop.vector is None:
            return Vectorisation(False, f"inner {loop.obstacle}.")
        first = np.zeros(1, np.int64)
        self.draw(self.scenarios(ScenarioStream(0, 1), 0, 1), first, first, first + LANES)
        if not self._wide:
            return Vectorisation(False, _GAVE_UP)
        if slow := [name for name in loop.vector.lane_calls if name not in _FOR_HUGE_ANGLES]:
            return Vectorisation(True, f"inner calls {', '.join(slow)} for one sample at a time.")
        return Vectorisation(True, "")

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        loop, wide = self.compile(), self._wide
        samples = aligned(count.sum() + LANES)[:-LANES]
        z = with_uniforms(batch.z, self._lengths[2])
        request = loop.prepare(batch.key, batch.values, batch.streams, rows, start, count, z)
        done = 0
        while done < len(samples):
            self.stop_if_abandoned()
            pace, began = self._pace, time.perf_counter()
            status = self._price(loop, request, samples[done : done + pace], wide)
            if status == GAVE_UP:  # The scalar form gives the same numbers, or the exception.
                self._pace, self._wide = LANES, False
                return self.draw(batch, rows, start, count)
            done += pace
            if status == NOT_FINITE:
                self.reject(batch, rows, count, samples[:done])
            if done <= len(samples) and time.perf_counter() - began < _QUICK_CALL / 4:
                self._pace = 8 * pace
        return samples

    def _price(self, loop: SamplingLoop, request: Any, out: np.ndarray, wide: bool) -> int:
        try:
            return loop(request, self._args, out, wide)
        except ValueError as error:
            if "unable to broadcast" in str(error):
                raise ValueError(
                    f"inner is unable to broadcast arrays of unequal length. {self._advice()}"
                ) from error
            if error.args:
                raise
            raise ValueError(  # Numba's only error without a message.
                f"inner unpacked an array into the wrong number of names. {self._advice()}"
            ) from error
        except IndexError as error:
            if "out of bounds" not in str(error):
                raise
            raise IndexError(f"inner read past the end of an array. {self._advice()}") from error

    def _advice(self) -> str:
        width, normals, uniforms = self._lengths
        of_u = f", u has length {uniforms} (uniforms={uniforms})" if uniforms else ""
        return (
            f"z has length {normals} (normals={normals}){of_u} and scenario has length {width}: "
            f"change normals={' or uniforms=' if uniforms else ''}, or check the indices into "
            "scenario and args."
        )


def _cost(snapshot: Snapshot, draws: int, args: tuple[Any, ...]) -> int:
    """The work in a sample, in one-step options. It is no timing, so that a seed fixes the plan.

    A step costs about one for each of its draws. A loop with hardly any draws is not over steps,
    but over a table of positions or cash flows, at a fraction of that for each row.
    """
    steps = (step for function in snapshot for step in dis.get_instructions(function.code))
    if draws > _FEW_DRAWS or not any(step.opname == "FOR_ITER" for step in steps):
        return max(draws, 1)
    named = [value for f in snapshot for value in (*f.cells, *dict(f.globals).values())]
    constants = tuple(each.value for each in named if isinstance(each, Constant))
    return max(draws, _longest((args, constants)) // _ROWS_IN_A_STEP, 1)


def _longest(value: Any) -> int:
    if isinstance(value, tuple):
        return max([len(value), *map(_longest, value)])
    return len(value) if isinstance(value, np.ndarray) and value.ndim else 0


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
    source = linecache.getline(file, number).strip()
    seen = f"{source} {reasons[0]}"
    substitute = next(text for sign, text in _SUBSTITUTES.items() if re.search(sign, seen))
    return (
        f"inner cannot be compiled: {reasons[0][:200]}\n"
        f'  File "{file}", line {number}\n    {source}\n'
        f"{substitute}. Or use Model.from_numpy, which takes any Python code."
    )
