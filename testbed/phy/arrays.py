"""Array types and sizes, and how hot loops are compiled."""

import ctypes
import math
from collections.abc import Callable
from functools import cache, partial, wraps
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from testbed.kernel_cache import cached

Complex = NDArray[np.complex128]
Samples = NDArray[np.complex64]  # as a radio has them
Real = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bits = NDArray[np.uint8]

LANES = 32  # see `lanes.py`
_CACHE_LINE_BYTES = 64

_Function = TypeVar("_Function", bound=Callable[..., object])


def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return -(-count // LANES) * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.floating[Any]]) -> np.ndarray:
    """A load across two cache lines costs double, and NumPy does not align to them."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # far quicker than `memory.ctypes`
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE_BYTES)


def in_lanes(values: np.ndarray, dtype: type[np.floating[Any]]) -> np.ndarray:
    """An aligned copy, with zeros up to whole lanes along the last axis."""
    result = aligned_zeros((*values.shape[:-1], padded(values.shape[-1])), dtype)
    result[..., : values.shape[-1]] = values
    return result


@cache
def fast_length(least: int) -> int:
    """The shortest FFT of at least this length that has no prime factor above 11."""
    from scipy.fft import next_fast_len  # slow to import

    return next_fast_len(least)


def kernel(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. It releases the GIL, so a busy node still sends heartbeats."""
    return _compile(function)


def bare_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays. It needs no reference counts, so it compiles sooner and slices for free."""
    return _compile(function, _nrt=False)


def inlined_kernel(function: _Function) -> _Function:
    """A bare kernel for other kernels' inner loops, where passing its arrays would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


def late_kernel(function: _Function) -> _Function:
    """A bare kernel that imports Numba only at its first call. It neither calls other kernels nor is called by them."""
    compiled = cache(lambda: bare_kernel(function))
    return cast(_Function, wraps(function)(lambda *arguments: compiled()(*arguments)))


@cache
def kernels_of(module: str) -> Any:
    """A module of kernels under `testbed.phy`, for files that the controller imports: it must not wait for Numba."""
    return import_module(f"testbed.phy.{module}")


def _compile(function: _Function, **more: bool) -> _Function:
    from numba import njit  # slow to import, and reading a scenario does not need it

    options = {"reassoc", "contract", "nsz"}  # enough to vectorise; infinities keep their meaning
    compiler = partial(njit, nogil=True, fastmath=options, error_model="numpy", no_cfunc_wrapper=True, **more)
    return cast(_Function, cached(partial(compiler, function)))
