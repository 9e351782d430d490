"""Made-up pricers with tangled control flow, and a way to run any pricer in all its forms."""

import random

import numpy as np

import nestpy
from nestcore.random.tiles import LANES, next_tile, workspace
from nestpy._sampling.sampler import Batch

NORMALS, ARGS = 8, (3, np.arange(1.0, 9.0) / 8)
SCENARIOS = np.array([[0.25], [-0.5], [1.5]])


def every_form(inner, normals, uniforms=0, args=()):
    """A tile of samples from the vector form, from the scalar form and from Python."""
    model = nestpy.Model(SCENARIOS, inner, normals=normals, uniforms=uniforms, args=args)
    sampler, rows = model._sampler(), np.arange(3)
    batch, request = Batch(SCENARIOS, rows, 1), (rows, rows, np.array([70, 5, LANES - 75]))
    vector = sampler.draw(batch, *request)
    assert sampler._wide, model.vectorisation()
    sampler._wide = False
    work, tile = workspace(1, normals, uniforms)
    next_tile(1, SCENARIOS, rows, *request, batch.z, work, tile)
    cuts = [1, 1 + normals] if uniforms else [1]
    lanes = tile[: 1 + normals + uniforms, :LANES].T.copy()
    python = [float(inner(*np.split(lane, cuts), *args)) for lane in lanes]
    return vector, sampler.draw(batch, *request), python


def tangled_source(seed):
    """Some conditions and counters are the same in every sample, and some are not."""
    rng = random.Random(seed)

    def whole(counters):
        return rng.choice([*counters, *counters, "i", "j", "n", "int(abs(z[1]) * 3)"])

    def real(counters):
        index = f"{whole(counters)} % 8"
        return rng.choice([f"z[{index}]", f"table[{index}]", f"w[{index}]", "x", "y", "s[0]"])

    def condition(counters):
        shared = f"({whole(counters)} + {whole(counters)}) % {rng.choice('23')} == 0"
        own = f"{real(counters)} {rng.choice('<>')} {rng.choice(['0.3', '-0.6', '1.0'])}"
        return rng.choice([shared, own, own, f"{shared} {rng.choice(['and', 'or'])} {own}"])

    def block(depth, counters):
        return [f"    {line}" for _ in range(rng.randint(1, 3)) for line in step(depth, counters)]

    def step(depth, counters):
        kind, k = rng.randrange(0 if depth < 3 else 4, 10), f"k{depth}"
        if kind == 0:
            stop = rng.choice(["n", "4", f"{whole(counters)} % 5"])
            return [f"for {k} in range({stop}):", *block(depth + 1, [*counters, k])]
        if kind == 1:
            head = [f"{k} = 0", f"while {k} < 5 and ({condition(counters)}):", f"    {k} += 1"]
            return head + block(depth + 1, [*counters, k])
        if kind < 4:
            other = ["else:", *block(depth + 1, counters)] if kind == 3 else []
            return [f"if {condition(counters)}:", *block(depth + 1, counters), *other]
        if kind < 6:
            leave = ["return x - y + i + 7 * j", *["break", "continue"] * 2 * len(counters)]
            return [f"if {condition(counters)}:", f"    {rng.choice(leave)}"]
        if kind == 6:
            return [f"{rng.choice('ij')} = {whole(counters)} % 7 + 1"]
        if kind == 7:
            return [f"w[{whole(counters)} % 8] = {real(counters)} + 0.25"]
        return [f"{rng.choice('xy')} = 0.5 * {rng.choice('xy')} + {real(counters)}"]

    body = [line for _ in range(3) for line in block(0, [])]
    head = ["def inner(s, z, n, table):", "    x, y, i, j, w = z[0], 0.5, 0, 1, np.zeros(8)"]
    return "\n".join([*head, *body, "    return x + 3 * y + 5 * i + 11 * j + w[1] - w[2]"])


def check_tangled(seed):
    scope = {"np": np, "__name__": "tangled"}
    exec(tangled_source(seed), scope)
    vector, scalar, python = every_form(scope["inner"], NORMALS, args=ARGS)
    np.testing.assert_array_equal(vector, python, tangled_source(seed))
    np.testing.assert_array_equal(scalar, python)
