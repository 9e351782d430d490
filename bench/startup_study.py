"""What a script waits for before its first answer, in CPU time.

make study S="startup startup"
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from study import header, main, row

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def startup():
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, so here too it is kept.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def seconds(code, cache="first"):
            began, where = cpu_of_children(), {"NUMBA_CACHE_DIR": f"{folder}/{cache}"}
            command = [sys.executable, "-c", code]
            subprocess.run(command, env=environment | where, check=True, capture_output=True)
            return cpu_of_children() - began

        seconds("import nestpy, scipy.linalg, scipy.special")
        cold = min(seconds(EXAMPLE, cache) for cache in ("first", "second", "third"))
        rounds = [
            [seconds(c) for c in ("import numba", "import nestpy", EXAMPLE)] for _ in range(6)
        ]
    numba, ours, warm = map(min, zip(*rounds, strict=True))
    header(
        "`import numba`", "`import nestpy`", "Ratio", "README example, new install", "Warm cache"
    )
    row(f"{numba:.2f} s", f"{ours:.2f} s", f"{ours / numba:.2f}", f"{cold:.1f} s", f"{warm:.1f} s")


if __name__ == "__main__":
    main(__doc__, startup)
