"""Tapped-delay-line fading (TR 38.901 7.7.2) with fractional delays and Jakes Doppler."""

import json
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import i0

from radios.emulator.config import AWGN, LinkConfig

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# Half the delay filter's length. It keeps the filter flat over the 97 % of the band that a cell can fill.
LEAD_SAMPLES = 64
_KAISER_BETA = 5.0
_SINUSOIDS = 64
_SPECULAR_DOPPLER = 0.7


@dataclass(frozen=True)
class _Profile:
    delays: Real  # in delay spreads
    powers: Real  # of the Rayleigh paths; with `specular` they add to 1
    specular: float  # rides on the first path


@cache
def _profile(model: str) -> _Profile:
    if model == AWGN:
        return _Profile(np.zeros(1), np.zeros(1), 1.0)
    table = json.loads(files(__package__).joinpath("tdl.json").read_text())[model]
    powers = 10 ** (np.array(table["powers_db"]) / 10)
    specular = 0.0 if table["specular_db"] is None else 10 ** (table["specular_db"] / 10)
    total = powers.sum() + specular
    return _Profile(np.array(table["delays"]), powers / total, specular / total)


@lru_cache(maxsize=512)
def _delay_filters(delays_samples: tuple[float, ...]) -> Real:
    """Windowed sincs, (path, tap). Tap `LEAD_SAMPLES` is no delay."""
    taps = np.arange(-LEAD_SAMPLES, int(max(delays_samples)) + LEAD_SAMPLES + 1)
    lag = taps - np.array(delays_samples)[:, None]
    inside = 1 - (lag / LEAD_SAMPLES) ** 2
    return np.sinc(lag) * (inside > 0) * i0(_KAISER_BETA * np.sqrt(np.abs(inside) * (inside > 0))) / i0(_KAISER_BETA)


@lru_cache(maxsize=64)
def _interpolation(nodes: int, count: int) -> tuple[Real, Real]:
    """Chebyshev nodes over `count` samples, and their weights at every sample: (node,), (node, sample)."""
    chebyshev = np.polynomial.chebyshev
    points = chebyshev.chebpts1(nodes)
    everywhere = chebyshev.chebvander(np.linspace(-1, 1, count), nodes - 1)
    weights = np.linalg.solve(chebyshev.chebvander(points, nodes - 1).T, everywhere.T)
    return (points + 1) * (count - 1) / 2, weights.astype(np.float64)


class Fading:
    """One drop of a link: a sum of sinusoids on each path. Its power is 1 on average, not in each drop."""

    def __init__(self, link: LinkConfig, sample_rate_hz: float, rng: np.random.Generator) -> None:
        names, weights = zip(*link.model_weights, strict=True)
        self.model: str = names[rng.choice(len(names), p=np.array(weights) / sum(weights))]
        profile = _profile(self.model)
        self.delays_samples = (link.delay_s + link.delay_spread_s * profile.delays) * sample_rate_hz
        self._filters = _delay_filters(tuple(self.delays_samples))
        self._doppler = 0.0 if self.model == AWGN else 2 * np.pi * link.doppler_hz / sample_rate_hz

        # One arrival angle from each equal slice of a half circle gives J0 within a drop too.
        shape = (len(profile.powers), _SINUSOIDS)
        cosines = np.cos(np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS)
        self._speeds = self._doppler * cosines
        self._phases = 2 * np.pi * rng.random(shape)
        self._amplitudes = np.sqrt(link.gain * profile.powers / _SINUSOIDS)
        self._specular = np.sqrt(link.gain * profile.specular) * np.exp(2j * np.pi * rng.random())

    def gains(self, times_samples: Real) -> Complex:
        """Each path's gain, (time, path)."""
        angles = times_samples[:, None, None] * self._speeds + self._phases
        gains = self._amplitudes * np.exp(1j * angles).sum(axis=2)
        gains[:, 0] += self._specular * np.exp(1j * _SPECULAR_DOPPLER * self._doppler * times_samples)
        return gains

    def normalise(self, times_samples: Real, gain: float) -> None:
        """Scale this drop, so that its impulse response has this mean energy at these times."""
        scale = np.sqrt(gain / np.mean(np.sum(np.abs(self.gains(times_samples) @ self._filters) ** 2, axis=1)))
        self._amplitudes *= scale
        self._specular *= scale

    def apply(self, samples: NDArray[np.complex64] | Complex, start_sample: int) -> Complex:
        """What arrives of samples sent from `start_sample` on. It begins `LEAD_SAMPLES` before that.

        The gains change at every sample. They are smooth, so the signal is filtered at a few instants
        only and interpolated between them, with an error below -80 dB.
        """
        count = len(samples) + self._filters.shape[1] - 1
        turn_rad = self._doppler * count / 2
        times, weights = _interpolation(int(1.4 * turn_rad + 5.5) if turn_rad else 1, count)
        taps = self.gains(start_sample - LEAD_SAMPLES + times) @ self._filters
        size = fft.next_fast_len(count)
        filtered = fft.ifft(fft.fft(taps, size) * fft.fft(samples.astype(np.complex128), size))
        return (weights * filtered[:, :count]).sum(axis=0)
