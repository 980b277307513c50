"""A channel as filter taps: what Algorithm 1 needs, since it follows samples into other UEs' bands."""

from dataclasses import dataclass

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex
from testbed.phy.dmrs import COMB
from testbed.phy.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.phy.numerology import Layout

_RINGING = 32  # taps kept on either side of the paths
_SPREADS = 8  # of the delay profile; its power beyond that is below -34 dB


@dataclass(frozen=True)
class ImpulseResponse:
    """Tap `precursors` has no delay: it brings a symbol's body exactly into the FFT window."""

    taps: Complex
    precursors: int = 0  # a path between two samples rings before it as well as after

    def filter(self, samples: Complex) -> Complex:
        return np.convolve(samples, self.taps)[self.precursors :]

    def response(self, layout: Layout) -> Complex:
        """On each subcarrier, (subcarrier,)."""
        waves = ofdm.phasors(layout, -self.precursors, len(self.taps))
        return np.sqrt(layout.fft_size) * (waves @ self.taps.conj()).conj()


def fit(link: LinkFormat, slot: int, grid: Complex, channel: ChannelEstimate) -> ImpulseResponse:
    """A regularised fit of closely spaced paths to the last DM-RS symbol.

    The pilots cover only this UE's band. The delay profile is the prior, and so settles what the
    response does in the neighbours' bands: it fades out there as it becomes unknown.
    """
    layout, profile = link.layout, channel.profile
    reach = min(_SPREADS * profile.spread_samples, 2 * link.prefix)
    excess = np.linspace(0, reach, max(16, int(2 * reach)))
    delays = profile.first_path_samples + excess
    prior = np.exp(-excess / profile.spread_samples)
    prior *= np.mean(np.abs(channel.response) ** 2) / prior.sum()

    raw = (link.at_pilots(grid) / link.pilots(slot))[:, -1]
    waves = np.exp(-2j * np.pi * np.outer(layout.allocation.subcarriers[::COMB], delays) / layout.fft_size)
    weights = prior[:, None] * waves.conj().T / channel.disturbance[::COMB]
    gains = np.linalg.solve(weights @ waves + np.eye(len(delays)), weights @ raw)
    lags = np.arange(-_RINGING, max(int(delays[-1]), 0) + _RINGING)
    return ImpulseResponse(np.dot(np.sinc(lags[:, None] - delays), gains), _RINGING)
