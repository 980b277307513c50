"""Times work against a fixed FFT in the same moments, so that figures carry over between hosts and loads."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

_ARRAY = np.random.default_rng(0).standard_normal((14, 512)).view(np.complex128)
_CALLS = 100
_PER_ROUND = 10

_Input = TypeVar("_Input")


@dataclass(frozen=True)
class Timing:
    seconds: float
    yardstick_s: float  # as it was meanwhile


def yardstick_s() -> float:
    """The processor time of `numpy.fft.fft` on a 14 × 256 complex128 array."""
    np.fft.fft(_ARRAY)
    started_s = time.thread_time()
    for _ in range(_CALLS):
        np.fft.fft(_ARRAY)
    return (time.thread_time() - started_s) / _CALLS


def measure(work: Callable[[_Input], object], inputs: Sequence[_Input]) -> Timing:
    """This thread's processor time for one input. Each is used once, and the first round only warms up.

    Rounds alternate with the yardstick. The result is their mean, so that a slow input counts in full.
    """
    for each in inputs[:_PER_ROUND]:
        work(each)
    total_s, yardsticks_s = 0.0, [yardstick_s()]
    for first in range(_PER_ROUND, len(inputs), _PER_ROUND):
        started_s = time.thread_time()
        for each in inputs[first : first + _PER_ROUND]:
            work(each)
        total_s += time.thread_time() - started_s
        yardsticks_s.append(yardstick_s())
    return Timing(total_s / (len(inputs) - _PER_ROUND), statistics.fmean(yardsticks_s))


def inputs_for(count: int) -> int:
    """How many `measure` needs, to time this many."""
    return count + _PER_ROUND
