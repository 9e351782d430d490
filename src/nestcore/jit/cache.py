"""The disk cache of compiled kernels: one checksummed file for each signature.

Numba's own watches a single source file, fails on a damaged entry, and numbers its files, so that
racing processes can load each other's code.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.resources
import importlib.util
import os
import pickle
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """Keyed on the kernel's module and all that it imports. Any failure is a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._source_digest = source_digest(function.__module__)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            key, path = self._entry(signature, target_context.codegen())
            content = path.read_bytes()
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(pickled).digest():  # Damaged machine code would run.
                saved_key, code = pickle.loads(pickled)
                if saved_key == key:
                    return self._impl.rebuild(target_context, code)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk costs the cache, not the run.
            if self._impl.check_cachable(result):
                key, path = self._entry(signature, result.codegen)
                pickled = dumps((key, self._impl.reduce(result)))
                _write_whole(path, hashlib.sha256(pickled).digest() + pickled)

    def _entry(self, signature: Any, codegen: Any) -> tuple[Any, Path]:
        sources = self._source_digest, numba.__version__
        key = self._index_key(signature, codegen), _field_names(signature), sources
        label = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return key, Path(self.cache_path, f"{self._impl.filename_base}.{label}.nbc")


def _field_names(kinds: Any) -> list[Any]:
    """Numba's key omits a named tuple's fields, and the kernel need not import its class."""
    tuples = (kind for kind in kinds if isinstance(kind, numba.types.BaseTuple))
    return [(getattr(kind, "fields", ()), _field_names(kind)) for kind in tuples]


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        scratch.write_bytes(content)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


@functools.cache
def source_digest(module: str) -> str:
    """A hash of this module and of the nestcore modules that it imports, however indirectly."""
    reached = [module]
    for name in reached:
        reached += sorted(_imports(name).difference(reached))
    hashes = (hashlib.sha256(_sources()[name][1]).digest() for name in reached)
    return hashlib.sha256(b"".join(hashes)).hexdigest()


@functools.cache
def _imports(module: str) -> set[str]:
    package, source = _sources()[module]
    names, statements = set(), list[ast.AST](ast.parse(source).body)
    for node in statements:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
        elif not isinstance(node, ast.expr):
            statements += ast.iter_child_nodes(node)
    return names & _sources().keys()


@functools.cache
def _sources() -> dict[str, tuple[str, bytes]]:
    """Each module's package and source, from a folder or a zip, read before an upgrade can come."""
    sources, folders = {}, [("nestcore", importlib.resources.files("nestcore"))]
    for package, folder in folders:
        for entry in folder.iterdir():
            if entry.name.endswith(".py"):
                module = f"{package}.{entry.name[:-3]}".removesuffix(".__init__")
                sources[module] = package, entry.read_bytes()
            elif entry.name != "__pycache__" and entry.is_dir():
                folders.append((f"{package}.{entry.name}", entry))
    return sources
