"""Whether a capture of a looped frame repeats with the loop's period. One that lacks samples does not.

A stretch of the capture is compared with its *twins*, which are whole periods away. A twin that is unlike it proves
nothing, since a fade or a foreign packet does that too. So a capture counts as broken only if the stretch turns up
where no twin should be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from testbed.phy.arrays import Real, Samples

_LEAST_SNR = 0.25  # below this, nothing is like anything
_LOUD = 10.0  # times the noise
_ALIKE = 0.7
_FOUND = 0.5  # beyond the reach of echoes, where only the stretch itself can be so alike
# Within that reach fading can make an echo pass for the first path, and the more easily the nearer it is.
_SHIFTS = 0.013, 0.03, 0.1, 0.2, 1.0  # as shares of the reach; the first is a sample at 15.36 MS/s
_FOUND_AT_SHIFTS = 0.997, 0.985, 0.85, 0.7, 0.6
_COPY = 0.95  # a likeness that no two fades have, if the channel has long echoes
_DOUBT = 0.1  # over the SNR: by how much noise may raise a likeness
_SIGNIFICANT = 20.0  # times the mean match over all lags; by chance, once in e ** 20


@dataclass(frozen=True)
class Laps:
    """A capture, free of DC. Times are in samples, and frequencies in cycles a sample."""

    samples: Samples
    bands: Sequence[tuple[float, float]]  # of the senders, each of which may turn its own phase from lap to lap
    noise_power: float
    length: int  # of the stretches that are compared
    reach: int  # of the channel's echoes
    rhythm: int | None = None  # what is sent may repeat within a lap at multiples of this, as idle slots do

    def _bins(self, size: int) -> list[np.ndarray]:
        return [np.arange(round(low * size), round(high * size)) % size for low, high in self.bands]

    def _holds(self, first: float) -> bool:
        return 0 <= round(first) <= len(self.samples) - self.length

    def _likenesses(self, first: int, lag: float) -> Real:
        """As `likeness`, for that lag and, circularly, for each whole number of samples more."""
        size, whole = self.length, round(lag)
        one, other = fft.fft([self.samples[start : start + size] for start in (first, first + whole)], norm="ortho")
        crossed, energy, noise = np.zeros((len(self.bands), size), np.complex64), 0.0, 0.0
        for row, bins in zip(crossed, self._bins(size), strict=True):
            here, there = one[bins], other[bins]
            row[bins] = here.conj() * there
            energy += np.vdot(here, here).real + np.vdot(there, there).real
            noise += 2 * len(bins) * self.noise_power
        if energy - noise < _LEAST_SNR * noise:
            return np.zeros(size)
        if lag != whole:
            crossed *= np.exp(2j * np.pi * (lag - whole) * fft.fftfreq(size))
        return 2 * np.abs(fft.ifft(crossed, norm="forward")).sum(axis=0) / (energy - noise)

    def likeness(self, first: int, lag: float) -> float:
        """Of the stretch from `first` on and the one `lag` later: 1 if only noise and phase tell them apart."""
        return float(self._likenesses(first, lag)[0]) if self._holds(first) and self._holds(first + lag) else 0.0

    def whole_between(self, first: int, lag: float) -> bool:
        """The stretch has its twin just there, so nothing is missing between the two."""
        if not (self._holds(first) and self._holds(first + lag)):
            return False
        likenesses = self._likenesses(first, lag)
        return bool(likenesses.argmax() == 0 and likenesses[0] > _ALIKE)

    def overlaid(self, first: int, lag: float) -> bool:
        """Something far above the noise lies on the stretch or its twin, and does not repeat."""
        both = np.concatenate([self.samples[start : start + self.length] for start in (first, first + round(lag))])
        return bool(np.var(both) > _LOUD * self.noise_power) and self.likeness(first, lag) < _ALIKE

    def repeats_with(self, period: float) -> bool:
        """Both its ends have a twin this far away."""
        return min(self.likeness(0, period), self.likeness(len(self.samples) - self.length, -period)) > _FOUND

    def broken(self, period: float, beacon: int | None = None) -> bool:
        """One of its ends, or the stretch from a beacon on, turns up out of step with the period."""
        if beacon is not None and self._out_of_step(beacon, period, None):
            return True
        return any(self._out_of_step(first, period, self.rhythm) for first in (0, len(self.samples) - self.length))

    @cached_property
    def _filtered(self) -> tuple[np.ndarray, Real]:
        """Each band's spectrum, (band, bin), and the energy in all of them of the stretch from each sample on."""
        size = fft.next_fast_len(len(self.samples))
        whole, spectra = fft.fft(self.samples, size), np.zeros((len(self.bands), size), np.complex64)
        for row, bins in zip(spectra, self._bins(size), strict=True):
            row[bins] = whole[bins]
        powers = np.abs(fft.ifft(spectra.sum(axis=0))[: len(self.samples)]) ** 2
        sums = np.concatenate([[0], np.cumsum(powers, dtype=np.float64)])
        return spectra, sums[self.length :] - sums[: -self.length]

    def _matches(self, first: int) -> Real:
        """How well the stretch matches at each place. In noise it is exponential, and has a mean of 1."""
        spectra, energies = self._filtered
        stretch = fft.fft(self.samples[first : first + self.length], spectra.shape[1])
        crossed = np.abs(fft.ifft(spectra * stretch.conj())[:, : len(energies)]).sum(axis=0)
        shares = np.minimum(2 * crossed / (energies + energies[first] + 1e-30), 0.999) ** 2
        matches: Real = -np.log1p(-shares)
        return matches / (matches.mean() + 1e-30)

    def _near_shift(self, first: int, lag: float, likenesses: Real) -> int:
        """By how much a twin has moved within the reach of echoes, or 0 if fading could explain what is seen."""
        shifts = np.arange(-self.reach, self.reach + 1)
        shift = int(shifts[likenesses[shifts].argmax()])
        snr = np.var(self.samples[first : first + self.length]) / self.noise_power
        found = min(self.likeness(first, lag + shift), 1.0) - _DOUBT / max(snr, _DOUBT)
        if found < np.interp(abs(shift) / self.reach, _SHIFTS, _FOUND_AT_SHIFTS):
            return 0
        if found > _COPY:
            return shift if 1 - likenesses[0] > 4 * (1 - found) else 0
        echoes = likenesses[shifts[np.abs(shifts - shift) > self.reach // 10]]
        return shift if likenesses[0] < found / 3 and echoes.max() < found / 4 else 0

    def _out_of_step(self, first: int, period: float, rhythm: int | None) -> bool:
        most = int(len(self.samples) / period)
        lags = [laps * period for laps in range(-most, most + 1) if laps and self._holds(first + laps * period)]
        twins = {lag: self._likenesses(first, lag) for lag in lags}
        unlike = {lag: each for lag, each in twins.items() if each.argmax() or each[0] < _ALIKE}
        if not unlike:
            return False
        matches = self._matches(first)
        for lag, likenesses in unlike.items():
            shift = self._near_shift(first, lag, likenesses)
            if shift and matches[round(first + lag + shift)] > _SIGNIFICANT:
                return True

        beats = range(0, round(period), rhythm or round(period))
        for laps in range(-most - 1, most + 2):
            for beat in {*beats, *(-each for each in beats)}:
                place, reach = round(first + laps * period + beat), self.reach // 4 if beat else self.reach
                matches[max(place - reach, 0) : max(place + reach + 1, 0)] = 0
        lag = int(matches.argmax()) - first
        found = max(self.likeness(first, lag + part) for part in (-1 / 3, 0, 1 / 3))
        worst = min(each[0] for each in unlike.values())
        return bool(matches.max() > _SIGNIFICANT and found > max(_FOUND, worst / _ALIKE))
