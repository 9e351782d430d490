"""Warn of an untested Numba on import, before any of its private modules can fail to load."""

import warnings

import numba

OLDEST, FIRST_UNTESTED = (0, 62), (0, 69)  # As in pyproject.toml.
REQUIREMENT = "numba>={}.{},<{}.{}".format(*OLDEST, *FIRST_UNTESTED)

if not OLDEST <= numba.version_info.short < FIRST_UNTESTED:
    warnings.warn(
        f"nestpy relies on Numba's internals, and is untested with Numba {numba.__version__}. "
        f"Upgrade nestpy, or install '{REQUIREMENT}'.",
        RuntimeWarning,
        stacklevel=1,
    )
