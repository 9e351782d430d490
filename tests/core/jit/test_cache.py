"""The disk cache never serves stale or damaged code."""

import collections
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numba
import pytest

import nestcore
from nestcore.jit import cache
from nestcore.jit.compile import kernel

CORE = Path(nestcore.__file__).parent


@pytest.fixture
def sources(monkeypatch):
    """Invented modules in place of nestcore's."""

    def digest(module, **texts):
        found = {f"nestcore.{name}": ("nestcore", text.encode()) for name, text in texts.items()}
        monkeypatch.setattr(cache, "_sources", lambda: found)
        monkeypatch.setattr(cache, "_imports", imports)
        return cache.source_digest.__wrapped__(f"nestcore.{module}")

    imports = cache._imports.__wrapped__
    return digest


@pytest.mark.parametrize(
    "statement",
    [
        "from nestcore.b import f",
        "from nestcore import (\n    b as other,\n)",
        "import nestcore.b",
        "from . import b",
        "try:\n    pass\nexcept OSError:\n    from .b import f",
        "def late():\n    from nestcore.b import f",
    ],
)
def test_the_key_follows_imports_and_nothing_else(sources, statement):
    texts = {"a": statement, "b": "from nestcore import a, c", "c": "X = 1", "d": "X = 1"}
    before = sources("a", **texts)
    assert sources("a", **texts | {"c": "X = 2"}) != before
    assert sources("a", **texts | {"d": "X = 2"}) == before


def triple(x):
    return 3 * x


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "mended"),
    [
        (lambda path: path.write_bytes(b""), True),
        (lambda path: path.write_bytes(path.read_bytes()[:-99]), True),
        (flip_a_bit, True),
        (lambda path: (path.unlink(), path.mkdir()), False),
    ],
    ids=["empty", "cut short", "one bit", "unreadable"],
)
def test_a_damaged_file_is_a_miss(damage, mended, tmp_path, monkeypatch):
    def value_and_hits():
        compiled = kernel(triple)
        return compiled(14), len(compiled.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "source_digest", lambda module: "unchanged")
    assert [value_and_hits(), value_and_hits()] == [(42, 0), (42, 1)]
    (path,) = tmp_path.rglob("*.nbc")
    damage(path)
    assert [value_and_hits(), value_and_hits()] == [(42, 0), (42, mended)]
    assert list(path.parent.iterdir()) == [path]


def spot_of(pair):
    return pair[0].spot


def test_reordered_fields_of_an_argument_are_a_miss(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "source_digest", lambda module: "unchanged")
    for fields in ("spot strike", "strike spot"):
        terms = collections.namedtuple("Terms", fields, module="nestcore")
        monkeypatch.setattr(nestcore, "Terms", terms, raising=False)
        assert kernel(spot_of)((terms(spot=1.0, strike=2.0), 0)) == 1.0
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_an_upgraded_zip_gets_its_new_kernels(tmp_path):
    def run(constant):
        with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
            for path in CORE.rglob("*.py"):
                archive.write(path, path.relative_to(CORE.parent))
            archive.writestr("nestcore/deep/__init__.py", f"K = {constant}")
            archive.writestr(
                "nestcore/caller.py",
                f"from {kernel.__module__} import kernel\nfrom nestcore.deep import K\n"
                "@kernel\ndef f(): return K",
            )
        script = "from nestcore.caller import f; print(f(), len(f.stats.cache_hits))"
        places = {"PYTHONPATH": "site.zip", "HOME": "", "XDG_CACHE_HOME": "cache"}
        environment = os.environ | {name: str(tmp_path / end) for name, end in places.items()}
        return subprocess.check_output([sys.executable, "-c", script], env=environment).split()

    assert [run(1), run(2), run(2)] == [[b"1", b"0"], [b"2", b"0"], [b"2", b"1"]]
