"""Complex numbers in a form that JSON holds, and means with their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Packed = tuple[float, ...]  # real and imaginary parts in turn


def pack(values: ArrayLike) -> Packed:
    return tuple(np.array(values, np.complex128, ndmin=1).view(np.float64).tolist())


def unpack(packed: Packed) -> Complex:
    return np.array(packed, np.float64).view(np.complex128)


def decibels(power: float) -> float:
    return 10 * float(np.log10(max(power, 1e-20)))


@dataclass(frozen=True)
class Estimate:
    """The mean of repeated measurements, and its standard error."""

    value: float
    error: float

    @classmethod
    def of(cls, repeats: Sequence[float]) -> "Estimate":
        return cls(float(np.mean(repeats)), float(np.std(repeats, ddof=1) / np.sqrt(len(repeats))))


@dataclass(frozen=True)
class Phasor:
    """The same for a complex amplitude."""

    real: float
    imag: float
    error: float

    @classmethod
    def of(cls, *series: Sequence[complex]) -> "Phasor":
        """Several series, such as one radio's leakage as each UE hears it, are weighted by their precision."""
        weights = np.array([len(each) / (np.var(each, ddof=1) + 1e-20) for each in series])
        mean = complex(np.average([np.mean(each) for each in series], weights=weights))
        return cls(mean.real, mean.imag, float(weights.sum() ** -0.5))

    @property
    def value(self) -> complex:
        return complex(self.real, self.imag)

    @property
    def resolved(self) -> bool:
        return abs(self.value) > 2 * self.error

    @property
    def level_db(self) -> float:
        """An upper bound, unless it is `resolved` from zero."""
        return decibels((abs(self.value) + (0 if self.resolved else 2 * self.error)) ** 2)
