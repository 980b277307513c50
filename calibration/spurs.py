"""A receiver's spurs: steady tones, which are found in silence and taken out of every capture.

Frequencies are in cycles a sample.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from radios.interface import Samples

_MOST = 4
_OVER_FLOOR = 40.0  # times the median bin, which noise exceeds once in 10 ** 12
_STILL_THERE = 8.0  # the same for a spur that is known, so that a faint one does not come and go
_AROUND_BINS = 48  # on either side, for the floor there: a band of someone else's is no spur
_DC_BINS = 2  # what is nearer to the carrier is the DC offset
_BLOCK = 64  # samples that share a weight
_SPAN = 1 << 14  # samples over which a spur's phase is taken to hold


@lru_cache(maxsize=16)
def _window(count: int) -> np.ndarray:
    return np.hanning(count).astype(np.float32)


def _tone(cycles: float, count: int) -> Samples:
    """As a product of two short ones, which is far quicker."""
    coarse, fine = (np.exp(2j * np.pi * cycles * each) for each in (np.arange(0, count, _BLOCK), np.arange(_BLOCK)))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def _refined(samples: Samples, cycles: float) -> float | None:
    """From the phase that it turns by between the halves. None if it is not in both alike."""
    half = len(samples) // 2
    for _ in range(2):
        early, late = (samples * _tone(-cycles, len(samples)))[: 2 * half].reshape(2, half).sum(axis=1)
        cycles += float(np.angle(late * early.conjugate())) / (2 * np.pi * half)
    return cycles if abs(early) / 2 < abs(late) < 2 * abs(early) else None


def find(silence: Samples, known: Sequence[float] = ()) -> tuple[float, ...]:
    """The spurs in contiguous samples of silence, the strongest first."""
    found, count = list[float](), len(silence)
    rest = silence - silence.mean()
    while len(found) < _MOST:
        powers = np.abs(fft.fft(rest * _window(count))) ** 2
        floor = float(np.partition(powers[::4], count // 8)[count // 8])
        scores = powers / _OVER_FLOOR
        for cycles in known:
            scores[round(cycles * count)] *= _OVER_FLOOR / _STILL_THERE
        for cycles, bins in [(0.0, _DC_BINS), *((each, _AROUND_BINS // 4) for each in found)]:
            scores[(round(cycles * count) + np.arange(-bins, bins + 1)) % count] = 0
        peak = int(scores.argmax())
        if not scores[peak] > floor:
            break
        around = powers.take(peak + np.arange(-_AROUND_BINS, _AROUND_BINS), mode="wrap").reshape(2, -1)
        steady = _refined(rest, float(fft.fftfreq(count)[peak]))
        if steady is None or scores[peak] <= np.median(around, axis=1).max():
            break
        found.append(steady)
        rest = cancel(rest, [steady])
    return tuple(found)


def cancel(samples: Samples, spurs: Sequence[float]) -> Samples:
    """The samples without these tones, whose sizes and phases are fitted where the rest is quietest."""
    if not spurs or len(samples) < _BLOCK:
        return samples
    parts = np.array_split(samples.astype(np.complex64), -(-len(samples) // _SPAN))
    for part in parts:
        tones, whole = [_tone(cycles, len(part)) for cycles in spurs], len(part) // _BLOCK * _BLOCK
        weights = np.ones(whole // _BLOCK)
        for _ in range(2):  # the first pass takes out enough to show where the rest is quiet
            for tone in tones:
                sizes = (part * tone.conj())[:whole].reshape(-1, _BLOCK).mean(axis=1)
                part -= np.complex64(np.average(sizes, weights=weights)) * tone
            weights = 1 / (part[:whole].reshape(-1, _BLOCK).var(axis=1).astype(np.float64) + 1e-30)
    return np.concatenate(parts)
