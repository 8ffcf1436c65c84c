"""Compiles the inner loops with numba, and keeps their cache from going stale.

numba builds constants and callees of other modules into a function, but renews its cache only when the
function's own file changes. Here the cache also depends on every module of the detector that the file
imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from|import) (detector[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def compiled(function: Callable[..., Any] | None = None, allocates: bool = False, **options: Any) -> Any:
    """`numba.njit` with a cache on disk. Where no folder can be written, each process compiles anew.

    Only a function that `allocates` can make arrays. It then counts references, which can double its time.
    """
    if function is None:
        return partial(compiled, allocates=allocates, **options)
    options["_nrt"] = allocates
    jit = numba.njit(nogil=True, error_model="numpy", **options)
    dispatcher = jit(function)
    try:
        dispatcher.enable_caching()
        index = dispatcher._cache._cache_file
        index._source_stamp = index._source_stamp, _digest(Path(function.__code__.co_filename))
    except (RuntimeError, AttributeError, OSError):  # nowhere to write, or a numba that keeps other stamps
        return jit(function)
    return dispatcher


@cache
def _digest(path: Path) -> str:
    found, pending = {path}, [path]
    while pending:
        pending += (new := _imports(pending.pop()) - found)
        found |= new
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _imports(path: Path) -> set[Path]:
    candidates = []
    for module, names in _IMPORT.findall(_source(path)):
        base = _ROOT.joinpath(*module.split("."))
        for target in (base, *(base / name for name in re.findall(r"\w+", names))):
            candidates += [target.with_suffix(".py"), target / "__init__.py"]
    return {candidate for candidate in candidates if candidate.is_file()}
