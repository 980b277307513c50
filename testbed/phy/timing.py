"""Finds a burst in a capture from its DM-RS alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.phy import delay_profile, ofdm
from testbed.phy.arrays import Complex, fast_length
from testbed.phy.delay_profile import DelayProfile
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat

_SPREADS_KEPT = 4  # of the delay profile, inside the prefix
_LONGEST_KEPT = 4096  # samples of a template's spectrum; a search of whole frames is not worth the memory


@dataclass(frozen=True)
class Arrival:
    start_sample: int  # in the capture; the receiver takes the burst to begin here
    profile: DelayProfile

    @property
    def first_path_sample(self) -> float:
        return self.start_sample + self.profile.first_path_samples


@lru_cache(maxsize=256)
def _templates(link: LinkFormat, pilots: bytes, size: int) -> Complex:
    """The conjugate spectra of the DM-RS symbols with their prefixes. The pilots repeat with every frame."""
    layout, symbols = link.layout, len(link.dmrs_symbols)
    spectra = np.zeros((symbols, layout.fft_size), np.complex128)
    spectra[:, layout.bins[::COMB]] = np.frombuffer(pilots, np.complex128).reshape(-1, symbols).T
    return np.fft.fft(np.fft.ifft(spectra)[:, np.arange(-link.prefix, layout.fft_size)], size).conj()


def _correlation_peak(link: LinkFormat, pilots: Complex, samples: Complex, guard: int) -> int:
    """Where the DM-RS match best. Powers are added, since the phase turns between DM-RS symbols."""
    from testbed.phy.pilot_kernels import peak  # the controller imports this file, but not Numba

    layout, prefix = link.layout, link.prefix
    lags = len(samples) - layout.samples + 1
    if lags <= 2 * guard:
        raise ValueError(f"{len(samples)} samples cannot hold a burst of {layout.samples} and its guards")
    count = prefix + layout.fft_size + lags - 1
    size = fast_length(count)
    segments = np.zeros((len(link.dmrs_symbols), size), np.complex128)
    for row, symbol in enumerate(link.dmrs_symbols):
        first = layout.body_starts.item(symbol) - prefix
        segments[row, :count] = samples[first : first + count]
    spectra = np.fft.fft(segments)
    spectra *= (_templates if size <= _LONGEST_KEPT else _templates.__wrapped__)(link, pilots.tobytes(), size)
    return peak(np.fft.ifft(spectra), guard, lags - guard, np.empty(lags))


def early_samples(link: LinkFormat, margin: float, spread_samples: float) -> int:
    """By how much the FFT window opens before the first path, to keep that path's precursors inside it.

    It is `margin` of a prefix, or less where the delay spread needs the room.
    """
    prefix = link.prefix
    return int(min(margin * prefix, max((prefix - _SPREADS_KEPT * spread_samples) / 2, 1)))


def find(link: LinkFormat, slot: int, samples: Complex, margin: float, guard: int = 0) -> Arrival:
    """Time on the first path, not the strongest. The whole burst must lie somewhere in `samples`.

    The strongest path is not looked for in `guard` samples at either end.
    """
    pilots = link.pilots(slot)
    trial = max(_correlation_peak(link, pilots, samples, guard) - link.prefix // 2, 0)
    raw = np.divide(ofdm.demodulate(link.layout, samples[trial:], link.dmrs_symbols)[::COMB], pilots, order="C")
    profile = delay_profile.fit(link, raw)
    first_path = trial + profile.first_path_samples
    start = round(first_path) - early_samples(link, margin, profile.spread_samples)
    start = min(max(start, 0), len(samples) - link.layout.samples)
    return Arrival(start, DelayProfile(first_path - start, profile.spread_samples))
