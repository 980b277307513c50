"""What a node may ask of any radio.

Samples are C-contiguous complex64 with full scale 1.0, and times are integer sample counts on the
radio's own clock: UHD garbles other arrays silently, and loses samples to floating-point times.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Fault = Literal["late", "underflow", "overflow", "clipped"]


class RadioError(Exception):
    """A radio cannot go on. The message says who or what is missing."""


@dataclass(frozen=True)
class Burst:
    """One whole transmission; the radio is silent around it."""

    samples: Samples
    start_sample: int
    # No later burst will start before this. It lets a virtual clock move on; a real clock ignores it.
    next_start_sample: int


@dataclass(frozen=True)
class Capture:
    """Contiguous received samples. With any fault, they say nothing about the channel."""

    samples: Samples
    start_sample: int
    faults: tuple[Fault, ...] = ()


class Radio(ABC):
    """One transceiver, used by one thread. Leaving its `with` block leaves it silent."""

    @abstractmethod
    def transmit(self, burst: Burst) -> None:
        """Queue a burst and return before it is on air; `transmit_faults` tells how it went."""

    @abstractmethod
    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        """What spoilt the burst that was queued for `start_sample`. Ask once for each burst."""

    @abstractmethod
    def receive(self, start_sample: int, count: int) -> Capture:
        """Wait for `count` samples from `start_sample` on. Windows never move backwards."""

    @abstractmethod
    def close(self) -> None:
        """Send no more, and release the device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
