"""Kernels that start as plain Python, and are compiled by numba once that pays.

Compiling takes many seconds the first time, and loading numba's cache most of one. So a process interprets its
first few small problems, and turns to compiled code when the work is large or keeps coming. Both do the same
arithmetic in the same order.
"""

import hashlib
import logging
import threading
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_FREE_SECONDS = 2.0  # Interpreting for this long is still a better deal than a first compile.
_FREE_PROBLEMS = 4
_OPTIONS = {"error_model": "numpy"}

_waiting: list[tuple[Callable[..., Any], Callable[..., Any], dict[str, Any]]] = []
_lock = threading.RLock()
_spent = {"seconds": 0.0, "problems": 0}


def kernel(function: F) -> F:
    """Mark a function that compiled code may call."""
    _waiting.append((function, function, {}))
    return function


def leaf(function: F) -> F:
    """Mark a kernel that allocates nothing and returns no array, and so can do without reference counting."""
    _waiting.append((function, function, {"_nrt": False}))
    return function


def compiled_as(loops: Callable[..., Any]) -> Callable[[F], F]:
    """Mark a numpy function whose place in compiled code is taken by the leaf `loops`."""

    def mark(function: F) -> F:
        _waiting.append((function, loops, {"_nrt": False, "forceinline": True}))
        return function

    return mark


class Entry(Generic[F]):
    """A kernel that Python calls."""

    def __init__(self, function: F) -> None:
        self.interpreted = kernel(function)
        self._compiled: Any = None

    def choose(self, seconds: float) -> F:
        """The version to use for one problem, which would take about `seconds` to interpret."""
        if self._compiled is None and _spent["problems"] < _FREE_PROBLEMS and _spent["seconds"] + seconds < _FREE_SECONDS:
            _spent["problems"] += 1
            _spent["seconds"] += seconds
            return self.interpreted
        return self.compiled()

    def compiled(self) -> F:
        """The compiled version, which releases the interpreter lock."""
        if self._compiled is None:
            with _lock:
                self._compiled = self._compiled or _compile(self.interpreted)
        return self._compiled


@cache
def _digest(folders: tuple[str, ...]) -> str:
    sources = sorted(file for folder in folders for file in (Path(__file__).parent / folder).glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]


def _compile(function: Any) -> Any:
    import numba
    from numba.extending import overload

    while _waiting:
        public, body, options = _waiting.pop()
        overload(public, strict=False, jit_options=_OPTIONS | options)(_returning(body))
    # Numba's cache watches only the entry's own file, so the name carries a digest of all that it may call.
    home = function.__module__.split(".")[1]
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__name__}_{_digest((home, 'fluid'))}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(twin)
    except RuntimeError:  # No folder for the cache can be written.
        return numba.njit(nogil=True, **_OPTIONS)(twin)
    if not any(Path(compiled.stats.cache_path).glob(f"*{twin.__qualname__}*")):
        logging.getLogger("fluidrel").info("Compiling for speed; this happens once after installing.")
    return compiled


def _returning(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: body
