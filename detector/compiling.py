"""Compiles the inner loops with numba, and keeps their cache from going stale.

numba builds constants and callees of other modules into a function, but renews its cache only when the
function's own file changes. Here the cache depends on the text of that file and of every module of the
detector that it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from|import) (detector[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def compiled(function: Callable[..., Any] | None = None, allocates: bool = False, **options: Any) -> Any:
    """`numba.njit` with a cache on disk. Where no folder can be written, each process compiles again.

    A function that creates arrays needs `allocates`. That turns on reference counting, which can double its
    run time.
    """
    if function is None:
        return partial(compiled, allocates=allocates, **options)
    options["_nrt"] = allocates
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # There may be no cache folder, or this numba version may have different cache internals.
    with suppress(RuntimeError, OSError, AttributeError, ImportError):
        dispatcher._cache = _cache_class()(function)
    return dispatcher


@cache
def _cache_class() -> Any:
    """numba's cache, extended to use a read-only NUMBA_CACHE_DIR, such as the container image has."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    locators = CompileResultCacheImpl._locator_classes
    given_folder: Any = locators[0]

    class FilledFolder(given_folder):
        def ensure_cache_path(self) -> None:
            if not Path(self.get_cache_path()).is_dir():
                super().ensure_cache_path()

    class Storage(CompileResultCacheImpl):
        _locator_classes = [FilledFolder, *locators[1:]]  # noqa: RUF012

    class SourceCache(FunctionCache):
        _impl_class = Storage

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            if not hasattr(self._cache_file, "_source_stamp"):
                raise AttributeError("_source_stamp")
            self._cache_file._source_stamp = _digest(Path(function.__code__.co_filename))

        def save_overload(self, *arguments: Any) -> None:
            with suppress(OSError):  # the folder is read-only, or the disk is full
                super().save_overload(*arguments)

    return SourceCache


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
