"""One way to time a workload, and the tables of docs/performance.md at the end of the run."""

import collections

import pytest

PEERS = ("Normals alone", "NumPy", "Numba", "JAX", "QuantLib")
SECONDS = collections.defaultdict(dict)  # For each unit of work, by workload and then variant.


@pytest.fixture
def timed(benchmark):
    """Time ``call``, which does so many units of work, and return its result."""

    def measure(workload, variant, call, units):
        benchmark.group = workload
        call()  # Compiles.
        result = benchmark(call)
        if benchmark.stats:
            # Neighbours on a shared machine only ever add time.
            SECONDS[workload][variant] = benchmark.stats.stats.min / units
        return result

    return measure


def pytest_terminal_summary(terminalreporter):
    def table(header, rows):
        lines = [header, ["---"] * len(header), *rows]
        terminalreporter.write_line("\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))

    def ratio(times, variant, base, factor=1):
        return f"{factor * times[variant] / times[base]:.3g}" if {variant, base} <= {*times} else ""

    table(
        ["Workload", "nestpy, ns", *PEERS],
        [
            [name, f"{times['nestpy'] * 1e9:.1f}", *(ratio(times, p, "nestpy") for p in PEERS)]
            for name, times in SECONDS.items()
            if "nestpy" in times
        ],
    )
    table(
        ["Method", "ns", "Time at ten times the budget", "Speed on two threads"],
        [
            [
                name,
                f"{times['small'] * 1e9:.1f}",
                ratio(times, "large", "small", 10),
                ratio(times, "large", "threads"),
            ]
            for name, times in SECONDS.items()
            if "small" in times
        ],
    )
