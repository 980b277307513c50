"""The channel's power-delay profile, as far as one burst's pilots show it.

The profile is taken to fall exponentially from the first path. Its start and spread are the most
likely of a few candidates, so the receiver is told nothing about the channel or the noise.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat

SNRS = 10 ** (np.arange(-15, 73, 3) / 10)
_SPREADS_S = 1e-9 * np.array([1, 15, 30, 60, 120, 240, 480, 960, 1920])
_LEADS = np.array([0, 0.5, 1, 1.5, 2, 3])  # from the first path to the strongest, in spreads
_OVERSAMPLING = 8


@dataclass(frozen=True)
class DelayProfile:
    first_path_samples: float  # after the FFT window's start
    spread_samples: float

    def correlation(self, lags: Ints, fft_size: int) -> Complex:
        """E[H(m + lag) conj(H(m))] for lags in subcarriers: the profile's Fourier transform."""
        turn: Complex = 2j * np.pi / fft_size * lags.astype(np.complex128)
        return np.exp(-turn * self.first_path_samples) / (1 + turn * self.spread_samples)


@lru_cache(maxsize=1024)
def delay_basis(fft_size: int, pilot_count: int, spread_samples: float) -> tuple[Real, Complex]:
    """The transform to the delay domain, (component, pilot), after the components' mean powers.

    These are the eigenvectors of the pilots' covariance. A plain DFT would serve for pilots on the
    whole band; on part of it, it smears each path and spoils the estimates at the edges.
    """
    column = DelayProfile(0.0, spread_samples).correlation(COMB * np.arange(pilot_count), fft_size)
    powers, vectors = linalg.eigh(linalg.toeplitz(column))
    return np.maximum(powers, 0), np.ascontiguousarray(vectors.conj().T)


def undo_delay(link: LinkFormat, delays_samples: Real | float) -> Complex:
    """Phases that take each delay out of the pilots, (pilot, delay)."""
    return np.exp(2j * np.pi * np.outer(COMB * np.arange(link.pilot_count), delays_samples) / link.layout.fft_size)


def misfit(energies: Real, shrinkage: Real, log_determinants: Real) -> Real:
    """Minus the log-likelihood per component, with the noise at its most likely level.

    `energies` is (..., component). `shrinkage` is noise / (signal + noise), (..., SNR, component).
    """
    weighted = (shrinkage @ energies[..., None])[..., 0]
    return np.log(weighted + np.finfo(float).tiny) + log_determinants


@lru_cache(maxsize=1024)
def _shrinkage(fft_size: int, pilot_count: int, spread_samples: float) -> tuple[Real, Real]:
    totals = 1 + np.outer(SNRS, delay_basis(fft_size, pilot_count, spread_samples)[0])
    return 1 / totals, np.log(totals).mean(axis=1)


def _strongest_path(link: LinkFormat, raw: Complex) -> float:
    """Its delay in samples, between minus and plus a quarter of a symbol."""
    size = fft.next_fast_len(_OVERSAMPLING * link.pilot_count)
    powers = (np.abs(fft.ifft(raw, size, axis=0)) ** 2).sum(axis=1)
    peak = int(powers.argmax())
    before, top, after = powers[[peak - 1, peak, (peak + 1) % size]]
    curvature = 2 * top - before - after
    position = peak + ((after - before) / (2 * curvature) if curvature > 0 else 0)
    return float((position / size + 0.5) % 1 - 0.5) * link.layout.fft_size / COMB


def fit(link: LinkFormat, raw: Complex) -> DelayProfile:
    """The most likely profile, given least-squares estimates of shape (pilot, DM-RS symbol)."""
    strongest = _strongest_path(link, raw)
    # The strongest path must stay inside the prefix, whatever comes before it.
    longest_lead = 0.5 * link.prefix
    candidates = []
    for spread in _SPREADS_S * link.numerology.sample_rate_hz:
        shape = link.layout.fft_size, link.pilot_count, float(spread)
        starts = strongest - np.minimum(_LEADS * spread, longest_lead)
        aligned = undo_delay(link, starts)[:, :, None] * raw[:, None, :]
        components = delay_basis(*shape)[1] @ aligned.reshape(link.pilot_count, -1)
        energies = (np.abs(components) ** 2).reshape(aligned.shape).sum(axis=2)
        scores = misfit(energies.T, *_shrinkage(*shape)).min(axis=1)
        candidates.append((scores.min(), starts[scores.argmin()], spread))
    _, start, spread = min(candidates)
    return DelayProfile(float(start), float(spread))
