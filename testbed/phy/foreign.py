"""When a foreign signal such as Wi-Fi was on during a capture, from the samples alone.

The capture is cut into short blocks. A foreign signal shows in two ways: it fills the frequencies that the cell leaves
free, and it fills the silences between the cell's bursts.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from testbed.phy.arrays import Real, Samples

Flags = NDArray[np.bool_]

_BIN_HZ = 120e3  # a block is half the shortest symbol
_EDGE_BINS = 3  # beside the cell's band, for the window's main lobe
_LEAST_FREE_BINS = 12
_OVER_NOISE = 4.0  # noise exceeds this in 2 % of the bins
_SPLATTER = 0.03  # of the cell's own density, which an amplifier near saturation puts beside the band
_CLIPPED_SPLATTER = 0.3  # and an ADC that clips
_RAIL = 0.9  # with room for the DC offset that has been taken out
_ECHO = 0.003  # of the loudest block, which a long echo may leave in a silence
_LEAST_BLOCKS = 3  # in a row. One of them is free of the step between two of the cell's symbols, which is wide too
_FAINT_BLOCKS = 5  # in a row, for a signal that is known only by its level
_FAINT_MARGIN = 3.0  # by which it may be weaker than it was, and must exceed the cell's own splatter
_REMEMBERED = 64  # captures


def block_samples(rate_hz: float) -> int:
    """The length of the blocks that are judged."""
    return round(rate_hz / _BIN_HZ)


@lru_cache(maxsize=8)
def _window(size: int) -> np.ndarray:
    window = np.hanning(size + 2)[1:-1]
    return (window / np.linalg.norm(window)).astype(np.float32)


def densities(samples: Samples, size: int) -> np.ndarray:
    """(block, bin), in FFT order. White noise gives its power a sample."""
    spectra = fft.fft(samples[: len(samples) // size * size].reshape(-1, size) * _window(size), overwrite_x=True)
    return spectra.real**2 + spectra.imag**2


def free_bins(rate_hz: float, occupied_hz: float) -> Flags:
    """Those of a block, (bin,), that lie further than this from the carrier; or none, if they are too few to judge."""
    free = np.abs(fft.fftfreq(block_samples(rate_hz), 1 / rate_hz)) > occupied_hz + _EDGE_BINS * _BIN_HZ
    return free if free.sum() >= _LEAST_FREE_BINS else np.zeros_like(free)


def _runs(flags: Flags, least: int) -> Flags:
    """Only those that are among so many in a row."""
    kept = np.zeros_like(flags)
    if np.count_nonzero(flags) >= least:
        for first, end in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2):
            kept[first:end] = end - first >= least
    return kept


@dataclass(frozen=True)
class Foreign:
    """What one capture shows."""

    hit: Flags  # by block: a foreign signal was on, or may have been under a burst that it touched
    size: int  # of a block, in samples
    share: float | None  # of the time; None if there was no way to tell

    def within(self, first: float, count: int) -> bool:
        """It fell into these samples."""
        return bool(self.hit[max(int(first) // self.size, 0) : max(-(-int(first + count) // self.size), 0)].any())

    def without(self, samples: Samples) -> Samples:
        """The capture's samples that it surely left alone. At either end, a packet may be too short to be found."""
        if len(self.hit) < 3 * _LEAST_BLOCKS:
            return samples[:0] if self.hit.any() else samples
        near = np.convolve(self.hit, np.ones(3))[1:-1] > 0
        near[:_LEAST_BLOCKS] = near[-_LEAST_BLOCKS:] = True
        return samples[: len(near) * self.size].reshape(-1, self.size)[~near].ravel()


UNJUDGED = Foreign(np.zeros(0, bool), 1, None)


class Sightings:
    """The levels at which one receiver has lately seen a foreign signal, by which it finds it under strong bursts too.

    Only what is certain by itself is remembered, so a cell's own splatter never starts this off.
    """

    def __init__(self) -> None:
        self._foreign: deque[float | None] = deque(maxlen=_REMEMBERED)  # by capture
        self._own: deque[float] = deque(maxlen=_REMEMBERED)

    def alike(self, levels: Real, certain: Flags, sending: Flags) -> Flags:
        """The blocks that are at such a level. `levels` are the free bins' median over the noise. All are (block,)."""
        self._foreign.append(float(np.median(levels[certain])) if certain.any() else None)
        if np.count_nonzero(own := sending & ~certain) >= _FAINT_BLOCKS:
            self._own.append(float(np.quantile(levels[own], 0.2)))  # between the steps of the symbols
        if not (seen := [level for level in self._foreign if level]):
            return np.zeros_like(certain)
        splatter = float(np.quantile(self._own, 0.25)) if self._own else 0.0
        least = max(min(seen) / _FAINT_MARGIN, _FAINT_MARGIN * splatter, _OVER_NOISE / 2)
        return _runs(levels > least, _FAINT_BLOCKS)


def find(
    samples: Samples, floor: Real, free: Flags, longest: int | None, clipped: bool, sightings: Sightings
) -> Foreign:
    """`samples` are free of DC. `floor` is the receiver's noise, and `free` comes from `free_bins`; both are (bin,).

    `longest` is the most samples for which the cell sends without a silence, or None if it never pauses.
    """
    size = len(floor)
    levels = densities(samples, size)
    hit = plain = faint = np.zeros(len(levels), bool)
    thresholds = (_OVER_NOISE * floor).astype(np.float32)
    beside = levels[:, free]
    if free.any():
        own = levels @ (~free / np.count_nonzero(~free)).astype(np.float32)
        splatter = _SPLATTER * own
        if clipped:
            peaks = np.abs(samples[: len(levels) * size].view(np.float32)).reshape(len(levels), -1).max(axis=1)
            splatter = np.where(peaks >= _RAIL, _CLIPPED_SPLATTER * own, splatter)
        filled = (beside > thresholds[free] + splatter[:, None]).sum(axis=1) > beside.shape[1] / 2
        plain = _runs(filled, _LEAST_BLOCKS)
        if not clipped:
            over_noise = np.median(beside / floor[free], axis=1)
            faint = sightings.alike(over_noise, plain, own > _OVER_NOISE * floor.mean())
        hit = plain = plain | faint
    if longest is not None:
        loud = (levels > thresholds + _ECHO * levels.sum(axis=1).max(initial=0) / size).sum(axis=1) > size / 2
        hit = plain | _runs(loud, longest // size + _LEAST_BLOCKS)
    elif not free.any():
        return UNJUDGED
    if not hit.any():
        return Foreign(hit, size, 0.0)
    # A packet that is strong enough shows under the cell's bursts too, and then its ends are known.
    shows = faint.any() or (plain.any() and np.median(beside[plain]) > 2 * splatter[~plain].max(initial=0))
    return Foreign(hit, size, float(np.mean(plain if shows else hit)))
