"""Transform-domain channel estimation with interpolation in time, and the noise plus interference."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import j0

from testbed.phy.arrays import Complex, Real
from testbed.phy.delay_profile import SNRS, DelayProfile, delay_basis, misfit, undo_delay
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat

_DOPPLERS_HZ = np.array([0, 25, 50, 100, 200, 400, 800, 1600, 3200])
_RESIDUALS_PER_LEVEL = 16


@dataclass(frozen=True)
class ChannelEstimate:
    response: Complex  # (subcarrier, symbol)
    disturbance: Real  # (subcarrier,): variance of noise, interference and estimation error
    profile: DelayProfile
    doppler_hz: float

    @property
    def sinr_db(self) -> float:
        return float(10 * np.log10(np.mean(np.abs(self.response) ** 2) / self.disturbance.mean() + 1e-10))


@lru_cache(maxsize=256)
def _doppler_bases(link: LinkFormat) -> tuple[Real, Real, Real]:
    """For each Doppler: powers, the transform (DM-RS symbol, component), and (component, symbol)."""
    times_s = link.layout.body_starts / link.numerology.sample_rate_hz
    pilots = list(link.dmrs_symbols)
    correlations = j0(2 * np.pi * _DOPPLERS_HZ[:, None, None] * (times_s[pilots, None] - times_s))
    powers, vectors = np.linalg.eigh(correlations[:, :, pilots])
    return np.maximum(powers, 0), vectors, vectors.swapaxes(1, 2) @ correlations


@lru_cache(maxsize=32)
def _shrinkage(link: LinkFormat, spread_samples: float) -> tuple[Real, Real]:
    """Noise's share of each component, (Doppler, SNR, component), and the matching log-determinants."""
    in_delay = delay_basis(link.layout.fft_size, link.pilot_count, spread_samples)[0]
    powers = in_delay[:, None] * _doppler_bases(link)[0][:, None, :]
    totals = 1 + SNRS[:, None] * powers.reshape(len(powers), 1, -1)
    return 1 / totals, np.log(totals).mean(axis=2)


def estimate(link: LinkFormat, slot: int, grid: Complex, profile: DelayProfile) -> ChannelEstimate:
    """Shrink each delay-Doppler component of the pilots by its share of noise, then go back to all REs.

    That is a Wiener filter for the given profile, and for the most likely Jakes Doppler and SNR.
    """
    raw = link.at_pilots(grid) / link.pilots(slot)
    transform = delay_basis(link.layout.fft_size, link.pilot_count, profile.spread_samples)[1]
    alignment = undo_delay(link, profile.first_path_samples)
    _, to_doppler, to_symbols = _doppler_bases(link)
    components = transform @ (alignment * raw) @ to_doppler

    shrinkage, log_determinants = _shrinkage(link, profile.spread_samples)
    energies = np.abs(components.reshape(len(components), -1)) ** 2
    doppler, snr = divmod(int(misfit(energies, shrinkage, log_determinants).argmin()), len(SNRS))
    noise_share = shrinkage[doppler, snr].reshape(raw.shape)
    noise = alignment.conj() * (transform.T @ (noise_share * components[doppler]).conj()).conj()

    # A Wiener estimate is the covariance times the pilots' residual, over the noise variance.
    response = SNRS[snr] * _spread_over_band(link, profile, noise) @ to_symbols[doppler]
    levels = _smooth((np.abs(noise) ** 2).mean(axis=1), _RESIDUALS_PER_LEVEL // (2 * raw.shape[1]))
    # The fit absorbs part of the noise, and that part comes back as estimation error.
    absorbed = 1 - noise_share.mean()
    levels *= (1 + absorbed) / (1 - absorbed)
    subcarriers = np.arange(link.layout.allocation.count)
    disturbance = np.interp(subcarriers, subcarriers[::COMB], levels) + np.finfo(np.float32).tiny
    return ChannelEstimate(response, disturbance, profile, float(_DOPPLERS_HZ[doppler]))


def _spread_over_band(link: LinkFormat, profile: DelayProfile, weights: Complex) -> Complex:
    """Convolve (pilot, column) with the channel's correlation in frequency, to (subcarrier, column)."""
    count = link.layout.allocation.count
    comb = np.zeros((2 * count, weights.shape[1]), np.complex128)
    comb[:count:COMB] = weights
    correlation = profile.correlation(fft.ifftshift(np.arange(-count, count)), link.layout.fft_size)
    return fft.ifft(fft.fft(comb, axis=0) * fft.fft(correlation)[:, None], axis=0)[:count]


def _smooth(values: Real, reach: int) -> Real:
    box = np.ones(2 * max(reach, 1) + 1)
    inside = slice(len(box) // 2, len(box) // 2 + len(values))
    return np.convolve(values, box)[inside] / np.convolve(np.ones(len(values)), box)[inside]
