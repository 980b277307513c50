"""Array types, and the one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Ints = NDArray[np.int64]
Bits = NDArray[np.uint8]

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. It releases the GIL, so a busy node still sends heartbeats."""
    from numba import njit  # slow to import, and reading a scenario does not need it

    options = {"reassoc", "contract", "nsz"}  # enough to vectorise; infinities keep their meaning
    return cast(_Function, njit(cache=True, nogil=True, fastmath=options, error_model="numpy")(function))
