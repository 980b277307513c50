"""Finds a burst in a capture from its DM-RS alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from testbed.phy import delay_profile, ofdm
from testbed.phy.arrays import Complex
from testbed.phy.delay_profile import DelayProfile
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat

_SPREADS_KEPT = 4  # of the delay profile, inside the prefix


@dataclass(frozen=True)
class Arrival:
    start_sample: int  # in the capture; the receiver takes the burst to begin here
    profile: DelayProfile

    @property
    def first_path_sample(self) -> float:
        return self.start_sample + self.profile.first_path_samples


def _correlation_peak(link: LinkFormat, pilots: Complex, samples: Complex, guard: int) -> int:
    """Where the DM-RS match best. Powers are added, since the phase turns between DM-RS symbols."""
    layout = link.layout
    lags = len(samples) - layout.samples + 1
    spectra = np.zeros((len(link.dmrs_symbols), layout.fft_size), np.complex128)
    spectra[:, layout.bins[::COMB]] = pilots.T
    span = np.arange(-link.prefix, layout.fft_size)
    templates = fft.ifft(spectra)[:, span]
    starts = layout.body_starts[list(link.dmrs_symbols)] + span[0]
    segments = samples[starts[:, None] + np.arange(len(span) + lags - 1)]
    size = fft.next_fast_len(segments.shape[1])
    matches = fft.ifft(fft.fft(segments, size) * fft.fft(templates, size).conj())[:, guard : lags - guard]
    return guard + int((np.abs(matches) ** 2).sum(axis=0).argmax())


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
    raw = link.at_pilots(ofdm.demodulate(link.layout, samples[trial:])) / pilots
    profile = delay_profile.fit(link, raw)
    first_path = trial + profile.first_path_samples
    start = round(first_path) - early_samples(link, margin, profile.spread_samples)
    start = min(max(start, 0), len(samples) - link.layout.samples)
    return Arrival(start, replace(profile, first_path_samples=first_path - start))
