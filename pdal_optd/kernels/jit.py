"""The decorators that compile kernels with numba, and the cache for the compiled code.

docs/kernels.md says when to use `kernel`, `helper` and `inline`.
"""

import getpass
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core.caching import (
    FunctionCache,
    IndexDataCacheFile,
    InTreeCacheLocator,
    UserProvidedCacheLocator,
    UserWideCacheLocator,
)

from pdal_optd.support.locks import locked
from pdal_optd.support.source_checksum import source_checksum

log = logging.getLogger(__name__)

# Kernels allocate nothing: callers pass in all arrays. That lets numba leave out its reference
# counting, which is slow in inner loops, and its runtime, which is slow to start.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Casts for kernels, where a NumPy integer and an int are one and the same. An unsigned index
# spares numba the check for negative ones.
int64: Any = np.int64
uint64: Any = np.uint64
_preparation: list[float] = []
before_compiling: list[Callable[[], object]] = []  # called when a kernel is first not in the cache


def working_clock() -> float:
    """Seconds, on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - sum(_preparation)


@cache
def _announce_compilation() -> None:
    log.info("Compiling kernels. This takes some seconds, once; later runs load them.")
    for listener in before_compiling:
        listener()


class _SharedCache(FunctionCache):
    """Numba's cache, made safe for parallel jobs and quick to load from."""

    _begun: ClassVar[list[float]] = []  # a stack of start times; numba's compiler lock guards it

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba watches a kernel's own file only, though helpers are compiled in: those in the
        # kernel's folder, and those in this one.
        folders = Path(self._py_func.__code__.co_filename).parent, Path(__file__).parent
        return (*super()._index_key(signature, codegen), source_checksum(*folders))

    def _indexes(self) -> Iterator[IndexDataCacheFile]:
        """This kernel's own index, and then those in the folders that numba passed over.

        It passes over those that cannot be written, though an image may have filled them.
        """
        yield self._cache_file
        kinds = [UserProvidedCacheLocator] * bool(numba.config.CACHE_DIR)
        for kind in (*kinds, InTreeCacheLocator, UserWideCacheLocator):
            locator = kind(self._py_func, self._py_func.__code__.co_filename)
            if (folder := locator.get_cache_path()) == self.cache_path:
                return
            yield IndexDataCacheFile(folder, self._impl.filename_base, locator.get_source_stamp())

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first import all of its compiler, which a cached kernel does not need.
        self._begun.append(time.perf_counter())
        for index in self._indexes():
            with suppress(Exception):  # a damaged cache must only mean compiling again
                if stored := index.load(self._index_key(signature, target_context.codegen())):
                    compiled = self._impl.rebuild(target_context, stored)
                    self._count_preparation()
                    return compiled
        _announce_compilation()
        target_context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Without the lock, two jobs could save different signatures under one file name.
        with suppress(OSError), locked(Path(self.cache_path) / "optd.lock"):
            try:
                self._remove_unlisted_code()
                super().save_overload(signature, compiled)
            except (EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                # The index is damaged, or names a class that only an earlier version had.
                self.flush()
                super().save_overload(signature, compiled)
        self._count_preparation()

    def _remove_unlisted_code(self) -> None:
        """Numba lists a file in the index before it writes it.

        Another process might then load an earlier version's file of the same name.
        """
        listed = self._cache_file._load_index().values()
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
            if path.name not in listed:
                path.unlink()

    def _count_preparation(self) -> None:
        """Stop the clock for a kernel.

        One that another kernel calls is counted in that one's time.
        """
        started = self._begun.pop()
        if not self._begun:
            _preparation.append(time.perf_counter() - started)


def _cache_in_temporary_folder(function: Callable[..., Any]) -> _SharedCache:
    if sys.platform == "win32":
        user = getpass.getuser()
    else:
        user = str(os.getuid())
    folder = Path(tempfile.gettempdir()) / f"pdal-optd-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if sys.platform != "win32" and folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)  # cached code runs, so it must be this user's own
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _SharedCache(function)
    finally:
        numba.config.CACHE_DIR = previous


def _compiler(name: str) -> Callable[..., Any]:
    """Stands in for a class in compiler.py, which is imported when it is first needed."""
    return lambda *arguments: getattr(import_module("pdal_optd.kernels.compiler"), name)(*arguments)


def _for_kernels(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"no_cpython_wrapper": True, "pipeline_class": _compiler("HelperCompiler")}
    compiled = numba.njit(**options, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile the function anew for each constant that it is given.
        template_for = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template_for(
            tuple(map(numba.types.unliteral, given)), named
        )
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return _for_kernels(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper for inner loops, where a call would show."""
    return _for_kernels(function, forceinline=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, so threads run it in parallel."""
    compiled = numba.njit(nogil=True, pipeline_class=_compiler("KernelCompiler"), **_OPTIONS)(
        function
    )
    if not numba.config.DISABLE_JIT:
        # Numba would first search all installed packages for its extensions. Kernels use none.
        compiled._compilation_chain_init_hook = lambda: None
        try:
            compiled._cache = _SharedCache(function)
        except RuntimeError:  # neither the installation nor the home folder is writable
            with suppress(OSError, RuntimeError):
                compiled._cache = _cache_in_temporary_folder(function)
    return compiled
