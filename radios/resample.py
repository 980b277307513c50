"""Band-limited resampling, for clocks that differ by parts per million."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Complex = NDArray[np.complex128]


def resample(samples: Complex, first: float, step: float, count: int) -> Complex:
    """The signal at the positions `first + step * n`, taking it to be zero outside `samples`.

    It evaluates the inverse DFT at those positions (a chirp-z transform), so the whole band is flat.
    Where the signal is not really zero outside, keep the positions a hundred samples from the ends.
    """
    outside = max(-first, first + step * count - len(samples), 0)
    size = 2 * fft.next_fast_len((len(samples) + int(outside)) // 2 + 64)
    bins = np.arange(size) - size // 2
    spectrum = fft.fftshift(fft.fft(samples, size))
    lags = np.arange(-bins[-1], count - bins[0])
    chirp = np.exp(1j * np.pi * step / size * lags.astype(float) ** 2)
    weighted = spectrum * np.exp(2j * np.pi * first / size * bins) * chirp[size - 1 :: -1][:size]
    total = fft.next_fast_len(len(lags))
    swept = fft.ifft(fft.fft(weighted, total) * fft.fft(chirp.conj(), total))
    return swept[size - 1 : size - 1 + count] * chirp[bins[-1] : bins[-1] + count] / size


def rotate(samples: Complex, cycles_per_sample: float, first_cycles: float = 0.0) -> Complex:
    """Shift up in frequency."""
    return samples * np.exp(2j * np.pi * (first_cycles % 1 + cycles_per_sample * np.arange(len(samples))))
