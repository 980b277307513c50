"""A channel as filter taps: what Algorithm 1 needs, since it follows samples into other UEs' bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.channel import pilot_kernels
from testbed.phy.channel.estimation import ChannelEstimate
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat
from testbed.phy.numerology import Layout
from testbed.phy.simd.convolution import convolve

_RINGING = 32  # taps kept on either side of the paths
_FIRST_PATH_SHARE = 0.2  # of the strongest tap's power
_SPREADS = 8  # of the delay profile; its power beyond that is below -34 dB


@dataclass(frozen=True)
class ImpulseResponse:
    """Tap `precursors` has no delay: it brings a symbol's body exactly into the FFT window."""

    taps: Complex  # (tap,), a sample apart
    precursors: int = 0  # a path between two samples rings before it as well as after

    def filter(self, samples: Complex) -> Complex:
        """What arrives of `samples`, (sample,), with the channel's tail after it."""
        return convolve(samples, self.taps)[self.precursors :]

    @property
    def first_path_samples(self) -> int:
        """The delay of the first tap that is more than another path's ringing."""
        powers = np.abs(self.taps) ** 2
        return int(np.argmax(powers >= _FIRST_PATH_SHARE * powers.max())) - self.precursors

    def delayed(self, samples: int) -> "ImpulseResponse":
        """As it is in an FFT window that opens so much earlier."""
        padding = max(samples - self.precursors, 0)
        return ImpulseResponse(np.pad(self.taps, (padding, max(-samples, 0))), self.precursors - samples + padding)

    def response(self, layout: Layout) -> Complex:
        """On each subcarrier, (subcarrier,)."""
        waves = ofdm.phasors(layout, -self.precursors, len(self.taps))
        return waves.dot(self.taps.conj()).conj() * layout.fft_size**0.5


@lru_cache(maxsize=256)
def _paths(layout: Layout, prefix: int, spread_samples: float) -> tuple[Real, Real, Complex, Ints]:
    """Delays after the first path, their prior, their waves (pilot, path), and the pilots' subcarriers."""
    reach = min(_SPREADS * spread_samples, 2 * prefix)
    excess = np.linspace(0, reach, max(16, int(2 * reach)))
    prior = np.exp(-excess / spread_samples)
    subcarriers = layout.allocation.subcarriers[::COMB].copy()
    waves = np.exp(-2j * np.pi * np.outer(subcarriers, excess) / layout.fft_size)
    return excess, prior / prior.sum(), waves, subcarriers


def fit(link: LinkFormat, slot: int, grid: Complex, channel: ChannelEstimate) -> ImpulseResponse:
    """A regularised fit of closely spaced paths to the last DM-RS symbol of `grid`, (subcarrier, symbol).

    The pilots cover only this UE's band. The delay profile is the prior, and so settles what the
    response does in the neighbours' bands: it fades out there as it becomes unknown.
    """
    layout, profile = link.layout, channel.profile
    excess, prior, waves, subcarriers = _paths(layout, link.prefix, profile.spread_samples)
    taps = np.zeros(max(int(profile.first_path_samples + excess[-1]), 0) + 2 * _RINGING, np.complex128)
    pilot_kernels.fit_taps(
        np.ascontiguousarray(grid, np.complex128),
        link.dmrs_symbols[-1],
        link.pilots(slot),
        channel.disturbance,
        subcarriers,
        layout.fft_size,
        profile.first_path_samples,
        excess,
        channel.power,
        prior,
        waves,
        -_RINGING,
        taps,
    )
    return ImpulseResponse(taps, _RINGING)
