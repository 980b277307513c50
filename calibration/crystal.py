"""The error of one crystal against another. It moves the carrier and the sample clock alike."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from calibration.probe import Probe
from calibration.values import Complex
from radios.resample import resample, rotate


@dataclass(frozen=True)
class Offset:
    """How a sender's signal sits in a listener's capture."""

    carrier_hz: float
    cfo_hz: float  # from the two crystals
    shift_hz: float = 0.0  # by which the sender was tuned off on purpose

    @property
    def ppm(self) -> float:
        """Of the sender's crystal, above the listener's."""
        return 1e6 * self.cfo_hz / self.carrier_hz

    def laps(self, samples: Complex, probe: Probe) -> Complex:
        """The spectrum of each lap but the first, (lap, bin), on the sender's carrier and clock."""
        stretch = 1 / (1 + self.ppm * 1e-6)
        tuned = rotate(samples, -(self.cfo_hz + self.shift_hz) / probe.rate_hz)
        laps = resample(tuned, probe.period * stretch, stretch, probe.laps * probe.period)
        return fft.fft(laps.reshape(probe.laps, -1), norm="ortho")

    def refined(self, samples: Complex, probe: Probe) -> "Offset":
        """From the phase that the laps turn by. This offset must already be right to a few kHz."""
        laps = self.laps(samples, probe)[:, probe.bins]
        step = np.angle(np.vdot(laps[:-1], laps[1:]))
        laps *= np.exp(-1j * step * np.arange(probe.laps))[:, None]
        step += np.polyfit(np.arange(probe.laps), np.angle(laps @ laps.mean(axis=0).conj()), 1)[0]
        error_hz = float(step) / (2 * np.pi) * probe.rate_hz / probe.period
        return Offset(self.carrier_hz, self.cfo_hz + error_hz, self.shift_hz)
