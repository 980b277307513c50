"""Captures without a time, as a Pluto takes them, and the two ways in which they go wrong without an error."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from radios.emulator.channel.fading import Complex
from radios.emulator.config import HabitsConfig

_GAP_SAMPLES = 16, 4096  # our estimate; libiio's issue 1167 gives no sizes
_MIDDLE = 0.1, 0.9  # of a capture, where a gap may fall


class CaptureMemory:
    """The memory that each capture is written to, from its start on."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._samples: Complex = np.zeros(0, np.complex128)
        self.spoilt: Counter[str] = Counter()  # how many have been "stale" and "torn", for tests to watch

    def capture(self, count: int, habits: HabitsConfig, hear: Callable[[int], Complex]) -> Complex:
        """`hear` waits for so many samples from the capture's start on, and returns them."""
        if len(self._samples) and self._rng.random() < habits.stale_capture_share:
            hear(count)
            self.spoilt["stale"] += 1
            # Beyond the end of a shorter capture lies what is left of older ones.
            return np.pad(self._samples[:count], (0, max(count - len(self._samples), 0)))
        if self._rng.random() < habits.torn_capture_share:
            self.spoilt["torn"] += 1
            gap = round(np.exp(self._rng.uniform(*np.log(_GAP_SAMPLES))))
            place = round(count * self._rng.uniform(*_MIDDLE))
            samples = np.delete(hear(count + gap), slice(place, place + gap))
        else:
            samples = hear(count)
        self._samples = np.concatenate([samples, self._samples[count:]])
        return samples
