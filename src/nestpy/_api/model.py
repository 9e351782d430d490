"""A nested model from a user's own two functions."""

import functools
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from nestcore.jit.debugging import JIT_DISABLED
from nestcore.random.tiles import MOST_NORMALS
from nestpy._base import checks
from nestpy._sampling.arguments import bind
from nestpy._sampling.compiled import CompiledSampler, Vectorisation
from nestpy._sampling.interpreted import InterpretedSampler
from nestpy._sampling.model import RiskModel
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.uncompiled import NumpySampler, Pricer
from nestpy._sampling.user import OfScenarios, ScenarioFunctions
from nestpy._sampling.user_scenarios import Scenarios

Outer = Scenarios | Callable[..., Any] | ArrayLike


class Model(RiskModel):
    """A portfolio whose loss in a scenario is the mean of an inner simulation.

    The loss is ``L = E[inner(scenario, Z, *args)]``, over independent standard normals ``Z``.

    Parameters
    ----------
    outer : Scenarios, callable or array_like
        Best as `Scenarios.from_normals`, which a method can steer to the tail. Otherwise
        ``outer(rng, n)`` draws ``n`` independent scenarios from a NumPy Generator, in shape
        ``(n,)`` or ``(n, d)``. An array or DataFrame stands for `Scenarios.given`.
    inner : function
        ``inner(scenario, z, *args)`` returns one loss sample from a 1-D scenario and a 1-D array
        of normals. A plain or ``@njit`` function; it is compiled with the helpers it calls.
    normals : int
        The length of ``z``. It may be 0.
    uniforms : int
        If above 0, the call is ``inner(scenario, z, u, *args)``, where ``u`` holds this many
        independent uniforms strictly between 0 and 1. The ``ppf`` of ``scipy.stats.poisson``,
        ``binom`` or ``gamma`` turns one into a draw.
    args : tuple
        Numbers, arrays, tuples, dicts, dataclasses and functions for ``inner``, copied now. New
        numbers recompile nothing.
    sigma : callable, optional
        ``sigma(scenarios)`` gives the known inner standard deviation of each row.
    features : callable, optional
        ``features(scenarios)`` gives columns that explain the loss better than the scenario's
        own. They only guide the sampling, so poor ones cost precision and never correctness.
    proxy : callable, optional
        ``proxy(scenarios)`` gives a cheap approximate loss, such as a delta-gamma, to the same end.

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.Model(
    ...     lambda rng, n: rng.standard_normal(n),
    ...     lambda scenario, z, noise: scenario[0] + noise * z[0],
    ...     args=(0.5,),
    ... )
    >>> round(nestpy.value_at_risk(model, 0.99, rng=1).value, 1)
    2.3
    """

    def __init__(
        self,
        outer: Outer,
        inner: Callable[..., Any],
        *,
        normals: int = 1,
        uniforms: int = 0,
        args: tuple[Any, ...] = (),
        sigma: OfScenarios | None = None,
        features: OfScenarios | None = None,
        proxy: OfScenarios | None = None,
    ) -> None:
        if not isinstance(args, tuple):
            raise TypeError(f"args must be a tuple, not {type(args).__name__}. Try args=(value,).")
        normals = checks.whole("normals", normals, least=0)
        uniforms = checks.whole("uniforms", uniforms, least=0)
        if normals + uniforms > MOST_NORMALS:
            raise ValueError(
                f"normals={normals} and uniforms={uniforms} are together above the limit of "
                f"{MOST_NORMALS}. Use Model.from_numpy."
            )
        inner, args = bind(inner, args, uniforms)
        functions = _scenario_functions(outer, sigma, features, proxy)
        sampler = InterpretedSampler if JIT_DISABLED else CompiledSampler
        self._make_sampler: Callable[[], Sampler] = functools.partial(
            sampler, functions, inner, normals, args, uniforms
        )

    @classmethod
    def from_numpy(
        cls,
        outer: Outer,
        inner: Pricer,
        *,
        sigma: OfScenarios | None = None,
        features: OfScenarios | None = None,
        proxy: OfScenarios | None = None,
    ) -> "Model":
        """A model from an existing pricer, which is not compiled.

        Parameters
        ----------
        outer, sigma, features, proxy
            As for `Model`.
        inner : callable
            ``inner(scenarios, rng)`` returns one loss sample per row. Rows are shaped as ``outer``
            made them, and repeated as needed. It is never asked for more rows than the budget,
            and is called from one thread unless ``workers`` says otherwise.

        Examples
        --------
        >>> import nestpy
        >>> model = nestpy.Model.from_numpy(
        ...     lambda rng, n: rng.standard_normal(n),
        ...     lambda scenarios, rng: scenarios + rng.normal(0, 0.5, len(scenarios)),
        ... )
        >>> round(nestpy.value_at_risk(model, 0.99, rng=1).value, 1)
        2.3
        """
        if not callable(inner):
            raise TypeError(f"inner must be callable, not {type(inner).__name__}.")
        model = cls.__new__(cls)
        functions = _scenario_functions(outer, sigma, features, proxy)
        model._make_sampler = functools.partial(NumpySampler, functions, inner)
        return model

    def vectorisation(self) -> Vectorisation:
        """Compile ``inner``, and say whether it prices several samples in each instruction.

        Returns
        -------
        Vectorisation
            True if it does, as is its ``vectorised``. Its ``reason`` names what stands in the way,
            or any function that is still called for one sample at a time, and is otherwise empty.

        Examples
        --------
        >>> import nestpy
        >>> nestpy.Model([1.0, 2.0], lambda scenario, z: scenario[0] + z[0]).vectorisation()
        Vectorisation(vectorised=True, reason='')
        """
        sampler = self._make_sampler()
        if isinstance(sampler, CompiledSampler):
            return sampler.vectorisation()
        return Vectorisation(False, "inner is not compiled, as the model is from_numpy.")

    def _sampler(self) -> Sampler:
        return self._make_sampler()


def _scenario_functions(outer: Outer, *optional: OfScenarios | None) -> ScenarioFunctions:
    for name, function in zip(ScenarioFunctions._fields[1:], optional, strict=True):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function of the scenarios, not {function!r}.")
    return ScenarioFunctions(Scenarios._from(outer), *optional)
