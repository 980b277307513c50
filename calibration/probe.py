"""The sounding signal: tones 15 kHz apart with random phases, sent lap after lap."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from calibration.values import Complex, Real

SPACING_HZ = 15_000
WIDEST = 0.45  # of the sample rate, on either side of the carrier
_DELAYS_S = -1.6e-6, 5.2e-6  # around the strongest path


@dataclass(frozen=True)
class Probe:
    rate_hz: int
    low_hz: float
    high_hz: float
    level_dbfs: float  # RMS
    laps: int = 32  # that a listener measures; a sender adds one at each end
    variant: int = 0  # distortion repeats with the phases, so repeated soundings vary them

    @classmethod
    def wide(cls, rate_hz: int, level_dbfs: float, variant: int = 0) -> "Probe":
        return cls(rate_hz, -WIDEST * rate_hz, WIDEST * rate_hz, level_dbfs, variant=variant)

    @property
    def period(self) -> int:
        return self.rate_hz // SPACING_HZ

    @cached_property
    def bins(self) -> np.ndarray:
        """None at DC, where the oscillator leaks."""
        bins = np.arange(round(self.low_hz / SPACING_HZ), round(self.high_hz / SPACING_HZ) + 1)
        return bins[(bins != 0) & (np.abs(bins) < self.period // 2)]

    @cached_property
    def spectrum(self) -> Complex:
        """Of one lap, by a unitary FFT. The phases come from a hash, which no NumPy release can change."""
        phases = np.frombuffer(hashlib.shake_128(b"probe %d" % self.variant).digest(len(self.bins)), np.uint8) / 256
        spectrum = np.zeros(self.period, np.complex128)
        spectrum[self.bins] = np.exp(2j * np.pi * phases)
        return spectrum * 10 ** (self.level_dbfs / 20) * np.sqrt(self.period / len(self.bins))

    @property
    def lap(self) -> Complex:
        return fft.ifft(self.spectrum, norm="ortho")

    def smooth(self, raw: Complex) -> Complex:
        """The short channel that best explains gains measured on `bins`: its response on every bin, in FFT order."""
        padded = np.zeros(self.period, np.complex128)
        padded[self.bins] = raw
        strongest = int(np.abs(fft.ifft(padded)).argmax())
        delays, solve = _solver(self.period, int(self.bins[0]), int(self.bins[-1]))
        taps = np.zeros(self.period, np.complex128)
        taps[(delays + strongest) % self.period] = solve @ (
            raw * np.exp(2j * np.pi * self.bins * strongest / self.period)
        )
        return fft.fft(taps)

    @property
    def frequencies_hz(self) -> Real:
        """The coarser grid on which a response is reported."""
        return np.arange(self.bins[0], self.bins[-1] + 1, 4) * float(SPACING_HZ)


@lru_cache(maxsize=16)
def _solver(period: int, low: int, high: int) -> tuple[np.ndarray, Complex]:
    bins = np.arange(low, high + 1)
    delays = np.arange(*(round(delay_s * period * SPACING_HZ) for delay_s in _DELAYS_S))
    waves = np.exp(-2j * np.pi * np.outer(bins[bins != 0], delays) / period)
    return delays, np.asarray(np.linalg.pinv(waves, 1e-4), np.complex128)
