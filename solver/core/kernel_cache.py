"""Kernels' machine code on disk, filed under the content of all the source that it was made from.

Numba's own cache looks only at a kernel's own file, though the kernel holds code and constants from others.
"""

from __future__ import annotations

import ast
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_CONFIG: Any = numba.config  # whose settings are made at run time
_PACKAGE = Path(__file__).parents[1]
_KEPT_SECONDS = 30 * 86400  # for a kernel's other versions, once a new one is saved


class KernelCache(NullCache):
    """One file for each version of a kernel. A file that is damaged counts as missing, and is replaced."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._source = _fingerprint(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):
                checksum, _, content = (folder / name).read_bytes().partition(b"\n")
                if checksum == _digest(content).encode():
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the compiled kernel, if there is anywhere to write it."""
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        folder, content = _folders()[-1], serialize.dumps(compiled._reduce())
        draft = folder / f"{self._name}-{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            draft.write_bytes(_digest(content).encode() + b"\n" + content)
            draft.replace(folder / self._file_name(signature, compiled.codegen))
            for other in folder.glob(f"{self._name}-*"):
                if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    other.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        compiler = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple(), _CONFIG.BOUNDSCHECK
        arguments = tuple(getattr(signature, "args", signature))
        return f"{self._name}-{_digest(repr((self._source, arguments, compiler)).encode())[:32]}.nbc"


def _folders() -> list[Path]:
    """Return the folders to read, in order of preference. They end with the first that can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = []
    for parent in filter(None, (_CONFIG.CACHE_DIR, _PACKAGE / "__pycache__", Path(home, "numba"))):
        folders.append(Path(parent, "nsdp-kernels"))
        with suppress(OSError):
            folders[-1].mkdir(parents=True, exist_ok=True)
            if os.access(folders[-1], os.W_OK):
                break
    return folders


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _fingerprint(path: Path) -> str:
    """Digest a file, and every file of the solver that it imports, however indirectly."""
    files = [path]
    for file in files:
        files += [imported for imported in _read(file)[1] if imported not in files]
    return _digest("".join(_read(file)[0] for file in files).encode())


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """Return a file's digest, and the solver's files that it imports."""
    source = path.read_bytes()
    modules = [name.split(".") for name in _imported_names(ast.parse(source))]
    places = [_PACKAGE.joinpath(*parts[1:]) for parts in modules if parts[0] == _PACKAGE.name and parts[1:]]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    return _digest(source), [file for file in dict.fromkeys(files) if file.is_file()]


def _imported_names(module: ast.Module) -> Iterator[str]:
    """A kernel sees only its module's globals, so imports inside functions and classes do not matter."""
    for statement in module.body:
        for node in () if isinstance(statement, (ast.FunctionDef, ast.ClassDef)) else ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names))
