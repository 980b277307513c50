"""The response that maps an uplink channel to the downlink.

The air is the same both ways, so the ratio of the two is that of the radios' chains. A common phase and a
delay are new in every capture, and no receiver minds them, so both are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.values import Complex, Packed, Real, pack, unpack

_REACH_S = 0.9e-6  # of the map's impulse response, on either side
_RIDGE = 1e-5


def align(predicted: Complex, measured: Complex) -> Complex:
    """`predicted` with the phase and the delay that bring it nearest. Both are (..., frequency), evenly spaced."""
    count = measured.shape[-1]
    size, cross = 16 * count, measured * predicted.conj()
    turns = []
    for sizes in np.abs(np.fft.fft(cross, size)).reshape(-1, size):
        peak = int(sizes.argmax())
        before, top, after = sizes.item(peak - 1), sizes.item(peak), sizes.item((peak + 1) % size)
        turns.append((peak + (after - before) / (4 * top - 2 * (before + after) + 1e-300)) / size)
    waves = np.exp(np.multiply.outer(turns, 2j * np.pi * np.arange(count))).reshape(cross.shape)
    return predicted * waves * np.exp(1j * np.angle((cross * waves.conj()).sum(axis=-1, keepdims=True)))


def energies(predicted: Complex, measured: Complex) -> tuple[Real, Real]:
    """Of the prediction's error, and of what was measured, along the last axis. An error in level counts."""
    return (np.abs(align(predicted, measured) - measured) ** 2).sum(axis=-1), (np.abs(measured) ** 2).sum(axis=-1)


@dataclass(frozen=True)
class Reciprocity:
    """Downlink over uplink, each in units of its own receiver's noise."""

    frequencies_hz: tuple[float, ...]
    ratio: Packed

    @classmethod
    def fit(cls, frequencies_hz: Real, uplinks: Sequence[Complex], downlinks: Sequence[Complex]) -> "Reciprocity":
        """A short filter, so that a fade in the air leaves no hole in it."""
        step_s = 0.8 / np.ptp(frequencies_hz)
        taps = np.arange(-round(_REACH_S / step_s), round(_REACH_S / step_s) + 1)
        waves = np.exp(-2j * np.pi * np.outer(frequencies_hz, taps * step_s))
        wanted = np.concatenate(downlinks)
        ratio = np.ones(len(frequencies_hz), np.complex128)
        for pairs in (1, len(uplinks)):  # the first pair alone settles the phase and delay that all then share
            aligned = [align(ratio * up, down) / ratio for up, down in zip(uplinks[:pairs], downlinks, strict=False)]
            system = np.vstack([each[:, None] * waves for each in aligned])
            gram = system.conj().T @ system
            gram += _RIDGE * np.diag(gram.diagonal())
            ratio = waves @ np.linalg.solve(gram, system.conj().T @ wanted[: len(system)])
        return cls(tuple(frequencies_hz.tolist()), pack(ratio))

    def at(self, frequencies_hz: Real) -> Complex:
        return np.asarray(np.interp(frequencies_hz, self.frequencies_hz, unpack(self.ratio)), np.complex128)

    def apply(self, samples: Complex, rate_hz: float) -> Complex:
        """Uplink samples, as if they had gone through the downlink."""
        from scipy import fft  # slow to import, and most runs have no profile

        size = fft.next_fast_len(len(samples) + 64)
        return fft.ifft(fft.fft(samples, size) * self.at(fft.fftfreq(size, 1 / rate_hz)))[: len(samples)]
