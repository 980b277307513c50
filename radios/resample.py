"""Band-limited resampling, for clocks that differ by parts per million."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Complex = NDArray[np.complex128]

_STRIDE = 128


def resample(samples: Complex, first: float, step: float, count: int) -> Complex:
    """The signal at the positions `first + step * n`, taking it to be zero outside `samples`.

    It evaluates the inverse DFT at those positions (a chirp-z transform), so the whole band is flat.
    Where the signal is not really zero outside, keep the positions a hundred samples from the ends.
    """
    outside = max(-first, first + step * count - len(samples), 0)
    size = 2 * fft.next_fast_len((len(samples) + int(outside)) // 2 + 64)
    half, span = size // 2, size + count - 1
    spectrum = fft.fftshift(fft.fft(samples, size))
    # exp(j pi step n^2 / size) as a running product, which is several times quicker than exp.
    rising = np.cumprod(rotate(np.ones(half + count), step / size, step / size / 2))
    chirp = np.concatenate([rising[: half - 1][::-1], [1], rising])[:span]
    weighted = rotate(spectrum, first / size, -first / 2) * chirp[size - 1 :: -1]
    total = fft.next_fast_len(span)
    swept = fft.ifft(fft.fft(weighted, total) * fft.fft(chirp.conj(), total))
    return swept[size - 1 : size - 1 + count] * chirp[half - 1 : half - 1 + count] / size


def rotate(samples: Complex | NDArray[np.float64], cycles_per_sample: float, first_cycles: float = 0.0) -> Complex:
    """Shift up in frequency."""
    coarse = np.exp(2j * np.pi * (first_cycles % 1 + cycles_per_sample * np.arange(0, len(samples), _STRIDE)))
    fine = np.exp(2j * np.pi * cycles_per_sample * np.arange(_STRIDE))
    return samples * np.outer(coarse, fine).ravel()[: len(samples)]
