"""Finds a burst in a capture from its DM-RS alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real, Singles, fast_length, kernels_of
from testbed.phy.channel import delay_profile, estimation
from testbed.phy.channel.delay_profile import DelayProfile
from testbed.phy.dmrs import COMB
from testbed.phy.frame import LinkFormat

_TINY = 1e-30
_SPREADS_KEPT = 4  # of the delay profile, inside the prefix
_MOST_DIRECT_LAGS = 512  # beyond these, correlating is quicker by FFT
_TRUSTED_MATCH = 0.5  # of a symbol's energy over all bands; a neighbour's leakage alone matches for less than a fifth
_FEW_PILOTS = 48  # in a burst


@dataclass(frozen=True)
class Arrival:
    """Where a burst lies, and its paths as seen from there."""

    start_sample: int  # in the capture; the receiver takes the burst to begin here
    profile: DelayProfile


@lru_cache(maxsize=1024)
def _references(link: LinkFormat, pilots: bytes) -> tuple[Ints, Singles, Real]:
    """The DM-RS symbols' starts, their samples (symbol, part, sample), and the pilots' points. Frames repeat them."""
    layout, symbols = link.layout, len(link.dmrs_symbols)
    spectra = np.zeros((symbols, layout.fft_size), np.complex128)
    spectra[:, layout.bins[::COMB]] = np.frombuffer(pilots, np.complex128).reshape(-1, symbols).T
    waves = np.fft.ifft(spectra)[:, np.arange(-link.prefix, layout.fft_size)]
    return (
        layout.body_starts[list(link.dmrs_symbols)] - link.prefix,
        np.ascontiguousarray(np.stack([waves.real, waves.imag], axis=1), np.float32),
        delay_profile.on_circle(-layout.bins[::COMB] / layout.fft_size),
    )


def _best_match(samples: Complex, starts: Ints, templates: Singles, guard: int, lags: int) -> int:
    """Where the DM-RS match best. Powers are added, since the phase turns between DM-RS symbols."""
    length = templates.shape[2]
    if lags <= _MOST_DIRECT_LAGS:
        return kernels_of("channel.pilot_kernels").best_match(samples, starts, templates, guard, lags)
    segments, size = samples[starts[:, None] + np.arange(length + lags - 1)], fast_length(length + lags - 1)
    waves = templates[:, 0] + 1j * templates[:, 1]
    matches = np.fft.ifft(np.fft.fft(segments, size) * np.fft.fft(waves, size).conj())[:, guard : lags - guard]
    return guard + int((np.abs(matches) ** 2).sum(axis=0).argmax())


def _best_match_in_band(link: LinkFormat, pilots: Complex, samples: Complex, guard: int, lags: int) -> int:
    """Where one path explains the largest share of what the UE's own pilot subcarriers hold.

    A neighbour leaks into a window that cuts its symbols, and far outweighs a weak UE there. But it then raises the
    whole, and not the path's share. One FFT window serves for the lags that lie in the middle half of its prefix.
    """
    layout, step, lead = link.layout, max(link.prefix // 2, 1), link.prefix // 4
    bodies = np.arange(guard, lags - guard, step)[:, None] - lead + layout.body_starts[list(link.dmrs_symbols)]
    windows = np.lib.stride_tricks.sliding_window_view(samples, layout.fft_size)[bodies]
    raw = np.fft.fft(windows)[..., layout.bins[::COMB]] / pilots.T  # (window, symbol, pilot)
    powers = raw.real**2 + raw.imag**2 + _TINY
    # Pilots beside a neighbour that is orthogonal in no window count for less.
    weights = 1 / np.convolve(np.pad(powers.mean(axis=(0, 1)), 1, "edge"), np.ones(3), "valid")
    matches = raw.reshape(-1, len(weights)) @ (weights[:, None] * ofdm.phasors(layout, lead, step)[::COMB])
    explained = (np.abs(matches) ** 2).reshape(len(raw), -1, step).sum(axis=1)
    shares = explained / (powers.sum(axis=1) @ weights)[:, None]
    return guard + int(shares.ravel()[: lags - 2 * guard].argmax())


def early_samples(link: LinkFormat, margin: float, spread_samples: float) -> int:
    """By how much the FFT window opens before the first path, to keep that path's precursors inside it.

    It is `margin` of a prefix, or less where the delay spread needs the room.
    """
    prefix = link.prefix
    return int(min(margin * prefix, max((prefix - _SPREADS_KEPT * spread_samples) / 2, 1)))


def _arrival(link: LinkFormat, trial: int, raw: Complex, margin: float, lags: int) -> Arrival:
    """From the channel at the pilots, (pilot, symbol), as read for a burst that starts at `trial`."""
    profile = delay_profile.fit(link, raw)
    first_path = trial + profile.first_path_samples
    start = round(first_path) - early_samples(link, margin, profile.spread_samples)
    start = min(max(start, 0), lags - 1)
    return Arrival(start, DelayProfile(first_path - start, profile.spread_samples))


def _sinr_db(link: LinkFormat, slot: int, samples: Complex, arrival: Arrival) -> float:
    grid = ofdm.demodulate(link.layout, samples[arrival.start_sample :])
    return estimation.estimate(link, slot, grid, arrival.profile).sinr_db


def find(link: LinkFormat, slot: int, samples: Complex, margin: float, guard: int = 0) -> Arrival:
    """Find a burst that lies whole in `samples`, (sample,), and time it on the first path, not the strongest.

    `margin` is that of `early_samples`. The strongest path is not looked for in `guard` samples at either end.
    """
    layout, prefix, samples = link.layout, link.prefix, np.ascontiguousarray(samples, np.complex128)
    lags = len(samples) - layout.samples + 1
    if lags <= 2 * guard:
        raise ValueError(f"{len(samples)} samples cannot hold a burst of {layout.samples} and its guards")
    pilots, read = link.pilots(slot), kernels_of("channel.pilot_kernels").read_pilots
    (starts, templates, points), raw = _references(link, pilots.tobytes()), np.empty(pilots.shape, np.complex128)
    rest = starts, prefix, points, layout.fft_size, pilots, raw
    trial, match = read(samples, _best_match(samples, starts, templates, guard, lags), *rest)
    # A comb repeats after half a symbol. Few pilots may match better there, by chance, with the data beside them.
    searches_far = lags - 2 * guard > layout.fft_size // COMB
    ambiguous = searches_far and pilots.size < _FEW_PILOTS
    if match > _TRUSTED_MATCH and not ambiguous:  # a weak match may be a neighbour's leakage
        return _arrival(link, trial, raw, margin, lags)
    plain_raw = raw.copy()
    trial_in_band, _ = read(samples, _best_match_in_band(link, pilots, samples, guard, lags), *rest)
    in_band = _arrival(link, trial_in_band, raw, margin, lags)
    if not searches_far or abs(trial_in_band - trial) <= prefix:
        return in_band
    # Where one path explains a channel poorly, data may match better by chance. A fit of all paths tells them apart.
    candidates = in_band, _arrival(link, trial, plain_raw, margin, lags)
    return max(candidates, key=lambda each: _sinr_db(link, slot, samples, each))
