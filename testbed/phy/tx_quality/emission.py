"""What a burst emits outside the NR channel that holds the cell (TS 38.104 5.3.2 and 6.6.3)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.phy.arrays import Complex, fast_length
from testbed.phy.tx_quality.nr_channels import Band, NrChannel

LEAST_ACLR_DB = 45.0  # table 6.6.3.2-1
_LEAST_BAND_HZ = 1e6  # of the sampled band outside the channel; a sliver would hold mostly aliases


@dataclass(frozen=True)
class Emission:
    """Energies of one whole burst, in full scale squared times samples. Sum them over slots, then divide."""

    in_band_energy: float
    out_of_band_energy: float | None  # None where the sampled band has too little outside the channel
    adjacent_energies: tuple[float, float] | None  # lower and upper, for ACLR; None where `adjacent` is empty


@dataclass(frozen=True)
class HeardEmission:
    """Energies of one burst as a UE captured it, noise included, in units of the noise's power a sample."""

    in_band_energy: float
    out_of_band_energy: float
    noise_energy: float  # that white noise alone would put out of band


@dataclass(frozen=True)
class MeasuringBands:
    """Where `measure` sums a burst's energy."""

    channel_bandwidth_hz: float
    in_band: Band  # the channel's transmission bandwidth configuration
    out_of_band: tuple[Band, ...]  # from the channel's edges to those of the sampled band; may be empty
    adjacent: tuple[Band, ...]  # the first adjacent channels' square filters, as far as they are sampled; or none


@lru_cache(maxsize=16)
def measuring_bands(nr_channel: NrChannel, rate_hz: float) -> MeasuringBands:
    """A radio interpolates its samples, which adds nothing beyond the sampled band. So the bands end with that.

    >>> measuring_bands(NrChannel(0, 10e6, 9.36e6, 7.44e6), 15.36e6).out_of_band
    ((-7680000.0, -5000000.0), (5000000.0, 7680000.0))
    """
    centre, channel, configured = nr_channel.centre_hz, nr_channel.bandwidth_hz, nr_channel.configured_hz
    edge = rate_hz / 2
    lower, own, upper = (
        (centre + n * channel - configured / 2, centre + n * channel + configured / 2) for n in (-1, 0, 1)
    )
    low, high = centre - channel / 2, centre + channel / 2
    # A channel that reaches past one edge of the sampled band comes back in at the other.
    sides = (max(-edge, high - rate_hz), low), (high, min(edge, low + rate_hz))
    outside = tuple(side for side in sides if side[1] > side[0])
    enough = sum(end - start for start, end in outside) >= _LEAST_BAND_HZ
    adjacent = (max(lower[0], -edge), lower[1]), (upper[0], min(upper[1], edge))
    both_sampled = all(end - start >= _LEAST_BAND_HZ for start, end in adjacent)
    return MeasuringBands(channel, own, outside if enough else (), adjacent if both_sampled else ())


def measure(burst: NDArray[np.complex64], bands: MeasuringBands, rate_hz: float) -> Emission:
    """Of a burst, (sample,), by Parseval's theorem with silence around it, so its start and its end count too."""
    from scipy.fft import fft  # slow to import, and quicker than NumPy's in single precision

    size = fast_length(len(burst) + len(burst) // 8)
    spectrum, middle = fft(np.asarray(burst, np.complex64), size).view(np.float32), size // 2

    def energy(band: Band) -> float:
        first, end = (2 * min(max(round(hz / rate_hz * size), -middle), size - middle) for hz in band)
        below, above = (
            spectrum[2 * size + min(first, 0) : 2 * size + min(end, 0)],
            spectrum[max(first, 0) : max(end, 0)],
        )
        return (float(below.dot(below)) + float(above.dot(above))) / size

    return Emission(
        energy(bands.in_band),
        sum(map(energy, bands.out_of_band)) if bands.out_of_band else None,
        (energy(bands.adjacent[0]), energy(bands.adjacent[1])) if bands.adjacent else None,
    )


def measure_heard(capture: Complex, bands: MeasuringBands, rate_hz: float) -> HeardEmission | None:
    """Of a burst with its surroundings, (sample,), scaled to noise of variance 1. None if the capture is too narrow."""
    if not bands.out_of_band:
        return None
    found = measure(capture.astype(np.complex64), bands, rate_hz)
    noise_energy = len(capture) * sum(end - start for start, end in bands.out_of_band) / rate_hz
    return HeardEmission(found.in_band_energy, found.out_of_band_energy or 0.0, noise_energy)
